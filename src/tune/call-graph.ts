// The direct calls of a module, and how often each function is expected to run.
import { componentsOf } from '../analysis/digraph.js';
import { total } from '../pass/results.js';
import { endOfList, NAME, nameFrom, sizeOf, type Definition, type IrModule } from '../ir/module.js';

/** Guesses multiply along a chain of calls, so one call counts for no more than this. */
const MOST_FREQUENT = 100;
/** How many calls deep the estimate follows functions that call each other. */
const RECURSION_DEPTH = 4;

const CALL = new RegExp(`^  (?:%\\S+ = )?(?:\\w+ )?(?:call|invoke) (?:"[^"]*"|[^"@])*${NAME}\\(`);
const LOCAL = /^define (?:internal|private|linkonce)/;
const ENTRY_COUNT = /^(!\d+) = !\{!"function_entry_count", i64 (\d+)/gm;
const LABEL = /^(?:"[^"]*"|[-\w.$]+):/;

export interface Call {
  readonly caller: Node;
  readonly callee: Node;
  /** Its place among the caller's calls of this callee, which debug information does not change. */
  readonly ordinal: number;
  readonly frequency: number;
  /** How many of the caller's variables it passes by address. */
  readonly variables: number;
}

export interface Node {
  readonly fn: Definition;
  readonly size: number;
  readonly calls: Call[];
  readonly callers: Call[];
  /** The frequency and the number of cases of each switch. */
  readonly switches: { readonly frequency: number; cases: number }[];
  /** How often a profile says that it ran. */
  readonly measured: number | undefined;
  /** Its runs: as measured, or else if each function that other code can call is called once. */
  heat: number;
}

/** Gives the callee of each line in turn, with the call's ordinal and the end of its arguments. */
export function callReader(): (line: string) => { name: string; ordinal: number; end: number } | undefined {
  const counts = new Map<string, number>();
  return (line) => {
    const match = line.includes('@') ? CALL.exec(line) : null;
    if (!match) return undefined;
    const name = nameFrom(match[1]);
    counts.set(name, (counts.get(name) ?? 0) + 1);
    return { name, ordinal: counts.get(name)!, end: endOfList(line, match[0].length) };
  };
}

function readBody(caller: Node, frequencies: readonly number[], nodes: ReadonlyMap<string, Node>): void {
  const { lines } = caller.fn;
  const variables = new Set(lines.flatMap((line) => /^ {2}(%\S+) = alloca /.exec(line)?.[1] ?? []));
  const readCall = callReader();
  let block = 0;
  for (const [index, line] of lines.entries()) {
    if (index > 0 && LABEL.test(line)) block++;
    const frequency = Math.min(frequencies[block] ?? 0, caller.measured === undefined ? MOST_FREQUENT : Infinity);
    if (line.startsWith('  switch ')) caller.switches.push({ frequency, cases: 0 });
    if (/^ {4}i\d+ \S+, label /.test(line)) caller.switches.at(-1)!.cases++;
    const { name = '', ordinal = 0 } = readCall(line) ?? {};
    const callee = nodes.get(name);
    if (!callee) continue;
    const passed = line.match(/%[-\w.$]+/g)?.filter((value) => variables.has(value)) ?? [];
    const call = { caller, callee, ordinal, frequency, variables: passed.length };
    caller.calls.push(call);
    callee.callers.push(call);
  }
}

/** A function that is called through a pointer has no callers here, so each counts as called once at least. */
function heatOf({ fn, callers, measured }: Node): number {
  if (measured !== undefined) return measured;
  const called = total(callers, ({ caller, frequency }) => caller.heat * frequency);
  return LOCAL.test(fn.header) && called > 0 ? called : called + 1;
}

/** The functions, callees first. */
export function callGraph({ functions, text }: IrModule, frequencies: readonly (readonly number[])[]): Node[] {
  const counts = new Map(Array.from(text.matchAll(ENTRY_COUNT), ([, node, count]) => [node, Number(count)]));
  const all = functions.map((fn): Node => ({
    fn,
    size: sizeOf(fn),
    calls: [],
    callers: [],
    switches: [],
    measured: counts.get(/ !prof (!\d+)/.exec(fn.header)?.[1] ?? ''),
    heat: 0,
  }));
  const nodes = new Map(all.map((node) => [node.fn.name, node]));
  for (const [index, node] of all.entries()) readBody(node, frequencies[index] ?? [], nodes);

  const groups = componentsOf(all, ({ calls }) => calls.map(({ callee }) => callee));
  for (const group of groups.toReversed()) {
    for (let depth = 0; depth < Math.min(group.length, RECURSION_DEPTH); depth++) {
      const heats = group.map(heatOf);
      for (const [index, node] of group.entries()) node.heat = heats[index];
    }
  }
  return groups.flat();
}
