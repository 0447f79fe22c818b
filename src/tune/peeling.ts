// Peels a small loop that searches a constant table. Each peeled trip compares with a constant, and loads nothing.
import { NAME, type Definition, type Edit } from '../ir/module.js';
import { isOffLimits, type Transform } from './transform.js';

const TRIPS = 24;
const LONGEST_LOOP = 12;

const CONSTANT = new RegExp(String.raw`^${NAME} = (?:private|internal) [^"\n]*?\bconstant \[`, 'gm');
const INDEXED = new RegExp(String.raw`= getelementptr .*${NAME}, .*i\d+ %`);
const CHOSEN_NUMBER = /^ {2}(%[\w.]+) = select i1 (%[\w.]+), i\d+ (\d+), i\d+ (\d+)/;
const STEP = /^ {2}(%[\w.]+) = ((?:add|or|[sz]ext|icmp) [\w ]+|getelementptr [^%"<]*, ptr @[^%"<]*)(%[\w.]+)([^%]*)$/;
const LABEL = /^([-\w.$]+):/;
const LOOP_ID = /, !llvm\.loop !\d+/;
/** Above any node that a module has. */
const KEEP_ROLLED = '!999999999';

/** The line numbers of the branches that close such loops. */
function latchesOf({ lines }: Definition, tables: ReadonlySet<string>): Set<number> {
  const latches = new Set<number>();
  const code = [...lines.entries()].filter(([, line]) => /^\S|^ {2}\S/.test(line) && !line.includes('@llvm.dbg.'));
  for (const [position, [, line]] of code.entries()) {
    const label = LABEL.exec(line)?.[1];
    if (label === undefined || !code[position + 1][1].includes(' = phi ')) continue;
    const window = code.slice(position, position + LONGEST_LOOP);
    const last = window.findIndex(([, each]) => each.startsWith('  br ') && `${each},`.includes(`label %${label},`));
    const body = window.slice(0, last + 1).map(([, each]) => each);
    const isSearch =
      body.some((each) => tables.has(INDEXED.exec(each)?.[1] ?? '')) &&
      !body.some((each) => /\b(?:store|call|invoke) /.test(each));
    if (isSearch) latches.add(window[last][0]);
  }
  return latches;
}

/**
 * Where the search starts at one of two places, a trip reads one of two entries. LLVM sees that only in a choice of
 * addresses, so the steps from the choice to an address or a test are done for each side, and the choice is made last.
 */
function chooseEntries(fn: Definition, tables: ReadonlySet<string>): Definition {
  const choices = new Map<string, { condition: string; sides: string[] }>();
  const lines = fn.lines.flatMap((line, index) => {
    const [, chosen, condition, ...numbers] = CHOSEN_NUMBER.exec(line) ?? [];
    if (chosen) choices.set(chosen, { condition, sides: numbers });
    const [, result, before, operand, after] = STEP.exec(line) ?? [];
    const choice = choices.get(operand);
    if (!choice) return line;
    const sides = choice.sides.map((_, side) => `%side.${index}.${side}`);
    choices.set(result, { ...choice, sides });
    const copies = sides.map((name, side) => `  ${name} = ${before}${choice.sides[side]}${after}`);
    const type = before.startsWith('icmp') ? 'i1' : tables.has(INDEXED.exec(line)?.[1] ?? '') ? 'ptr' : undefined;
    const choose = `  ${result} = select i1 ${choice.condition}, ${type} ${sides[0]}, ${type} ${sides[1]}`;
    return [...copies, type ? choose : line];
  });
  return { ...fn, lines };
}

export const peeling: Transform = async (opt, module) => {
  const tables = new Set(Array.from(module.text.matchAll(CONSTANT), ([, spelling]) => spelling));
  // LLVM can be told to peel every loop, or none, so the others are marked as not to be unrolled.
  const steer: Edit = (fn) => {
    const latches = latchesOf(fn, tables);
    const mark = (line: string, index: number): string =>
      line.startsWith('  br ')
        ? line.replace(LOOP_ID, '') + (latches.has(index) ? '' : `, !llvm.loop ${KEEP_ROLLED}`)
        : line;
    return { ...fn, lines: fn.lines.map(mark) };
  };
  const searching = module.functions.filter((fn) => !isOffLimits(fn) && latchesOf(fn, tables).size > 0);
  return {
    changes: new Map(searching.map(({ name }) => [name, []])),
    transformation: (names) => ({
      names,
      steer,
      metadata: `${KEEP_ROLLED} = distinct !{${KEEP_ROLLED}, !{!"llvm.loop.unroll.disable"}}\n`,
      passes: `function(loop-unroll<no-partial;no-runtime;no-upperbound>,${opt.cleanUp})`,
      options: [`-unroll-force-peel-count=${TRIPS}`],
      afterwards: { names, steer: (fn) => chooseEntries(fn, tables), passes: `function(${opt.cleanUp})`, options: [] },
    }),
    isPromising: () => true,
    isBetter: (before, after) => after.cost < before.cost && after.fences < before.fences + TRIPS / 2,
  };
};
