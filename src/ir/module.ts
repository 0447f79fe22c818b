// LLVM IR as opt prints it, cut into functions so that each can be edited or left out.
import { fromByteString } from '../support/text.js';
import { definedFunctions } from './functions.js';
import { endOfList, isExecuted } from './instructions.js';
import { GLOBAL_NAME } from './names.js';

export interface Definition {
  /** As MIR names it. */
  readonly name: string;
  /** The `define` line. */
  readonly header: string;
  /** The lines between the braces. */
  readonly lines: readonly string[];
  /** The text of its attribute group. */
  readonly attributes: string;
}

export type Edit = (fn: Definition) => Pick<Definition, 'lines'> & Partial<Definition>;

const PARAMETERS = new RegExp(`(?<=${GLOBAL_NAME}\\()`);
const AFTER_PARAMETERS = /^((?: (?:local_)?unnamed_addr| addrspace\(\d+\))*)(?: #\d+)?/;
const ENTRY_COUNT = /^(!\d+) = !\{!"function_entry_count", i64 (\d+)/gm;

/** The number of its instructions that become machine code. */
export function sizeOf({ lines }: Definition): number {
  return lines.reduce((size, line) => size + Number(isExecuted(line)), 0);
}

export class IrModule {
  readonly functions: Definition[] = [];
  readonly byName = new Map<string, Definition>();
  /** The text before each function, and after the last. */
  private readonly gaps: string[] = [];

  constructor(readonly text: string) {
    let done = 0;
    for (const { name, offset, groupText } of definedFunctions(text)) {
      const end = text.indexOf('\n}\n', offset);
      const [header, ...lines] = text.slice(offset, end).split('\n');
      const fn = { name: fromByteString(name), header, lines, attributes: groupText };
      this.functions.push(fn);
      this.byName.set(fn.name, fn);
      this.gaps.push(text.slice(done, offset));
      done = end;
    }
    this.gaps.push(text.slice(done));
  }

  /** The text with each function edited. */
  with(edit: Edit): string {
    const added = new Map<string, string>();
    // opt numbers its groups from 0.
    const count = this.gaps.at(-1)!.match(/^attributes #/gm)?.length ?? 0;
    const bodies = this.functions.map((fn, index) => {
      const { lines, header = fn.header, attributes = fn.attributes } = edit(fn);
      if (attributes === fn.attributes) return this.gaps[index] + [header, ...lines].join('\n');
      if (!added.has(attributes)) added.set(attributes, `#${count + added.size}`);
      const end = endOfList(header, header.search(PARAMETERS));
      const rest = header.slice(end).replace(AFTER_PARAMETERS, `$1 ${added.get(attributes)}`);
      return this.gaps[index] + [header.slice(0, end) + rest, ...lines].join('\n');
    });
    const groups = Array.from(added, ([attributes, id]) => `attributes ${id} = { ${attributes} }\n`);
    return [...bodies, this.gaps.at(-1), ...groups].join('');
  }
}

/** Makes a function that says how often a profile saw each function run. Its answer is undefined without a profile. */
export function entryCounts({ text }: IrModule): (fn: Definition) => number | undefined {
  const byNode = new Map(Array.from(text.matchAll(ENTRY_COUNT), ([, node, count]) => [node, Number(count)]));
  return ({ header }) => byNode.get(/ !prof (!\d+)/.exec(header)?.[1] ?? '');
}
