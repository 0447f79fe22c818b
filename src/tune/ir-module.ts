// LLVM IR as opt prints it, cut into functions so that each can be steered or left out.
import { unquote } from '../mir/embedded-ir.js';
import { fromByteString } from '../support/text.js';

export const NAME = String.raw`@("[^"\n]*"|[-\w.$]+)`;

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

export type Edit = (fn: Definition) => Pick<Definition, 'header' | 'lines'> & { readonly attributes?: string };

const DEFINED_NAME = new RegExp(`^define (?:"[^"]*"|[^"@])*${NAME}\\(`);
const AFTER_PARAMETERS = /^((?: (?:local_)?unnamed_addr| addrspace\(\d+\))*)(?: (#\d+))?/;
const INSTRUCTION = /^ {2}(?![ #\]]|(?:tail )?call void @llvm\.(?:dbg|lifetime)\.)/;

export const nameFrom = (spelling: string): string => fromByteString(unquote(spelling));

/** The offset just past the parenthesis that closes the one before `start`. */
export function endOfList(line: string, start: number): number {
  let [at, depth] = [start, 1];
  for (; depth > 0 && at < line.length; at++) {
    if (line[at] === '"') at = Math.max(at, line.indexOf('"', at + 1));
    else if (line[at] === '(') depth++;
    else if (line[at] === ')') depth--;
  }
  return at;
}

export function sizeOf({ lines }: Definition): number {
  return lines.reduce((size, line) => size + Number(INSTRUCTION.test(line)), 0);
}

function splitHeader(header: string): { before: string; group: string | undefined; after: string } {
  const end = endOfList(header, DEFINED_NAME.exec(header)![0].length);
  const [matched, kept, group] = AFTER_PARAMETERS.exec(header.slice(end))!;
  return { before: header.slice(0, end) + kept, group, after: header.slice(end + matched.length) };
}

export class IrModule {
  readonly functions: Definition[] = [];
  readonly byName = new Map<string, Definition>();
  /** The text before each function, and after the last. */
  private readonly gaps: string[] = [];
  private readonly groups: Map<string | undefined, string>;

  constructor(readonly text: string) {
    this.groups = new Map(Array.from(text.matchAll(/^attributes (#\d+) = \{(.*)\}$/gm), ([, id, list]) => [id, list]));
    let done = 0;
    for (let start = text.indexOf('\ndefine '); start >= 0; start = text.indexOf('\ndefine ', done)) {
      const end = text.indexOf('\n}\n', start);
      const [header, ...lines] = text.slice(start + 1, end).split('\n');
      const attributes = this.groups.get(splitHeader(header).group) ?? '';
      const fn = { name: nameFrom(DEFINED_NAME.exec(header)![1]), header, lines, attributes };
      this.functions.push(fn);
      this.byName.set(fn.name, fn);
      this.gaps.push(text.slice(done, start + 1));
      done = end;
    }
    this.gaps.push(text.slice(done));
  }

  /** The text with each function edited. */
  with(edit: Edit): string {
    const added = new Map<string, string>();
    const highest = [...this.groups.keys()].reduce((most, id) => Math.max(most, Number(id!.slice(1))), 0);
    const bodies = this.functions.map((fn, index) => {
      const { header, lines, attributes = fn.attributes } = edit(fn);
      if (attributes === fn.attributes) return this.gaps[index] + [header, ...lines].join('\n');
      if (!added.has(attributes)) added.set(attributes, `#${highest + added.size + 1}`);
      const { before, after } = splitHeader(header);
      return this.gaps[index] + [`${before} ${added.get(attributes)}${after}`, ...lines].join('\n');
    });
    const groups = Array.from(added, ([attributes, id]) => `attributes ${id} = { ${attributes} }\n`);
    return [...bodies, this.gaps.at(-1), ...groups].join('');
  }
}
