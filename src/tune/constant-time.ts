// Keeps constant-time code so. The optimiser can see a select in masking arithmetic once that is inlined or unrolled.
import type { Definition } from '../ir/module.js';

/** Without these, the code generator makes branches of selects that it expects to be slow. */
const KEEP_SELECTS = ['-x86-cmov-converter=false', '-disable-cgp-select2branch'];

/** The options to add. LLVM 14 refuses one that comes twice. */
export function keepSelects(given: readonly string[]): string[] {
  return KEEP_SELECTS.filter((option) => !given.some((other) => other.includes(option.split('=')[0])));
}

/** x86 has a conditional move for integers only. */
const BECOMES_BRANCH = /= select (?:\w+ )*?i1 [^,]+, (?!i\d|ptr\b|[^,]*\* )/;
const OF_POINTERS = /= select i1 [^,]+, (?:ptr\b|[^,]*\* )/;
const CHOICES = /= select i1 [^,]+, \S+ (%\S+), \S+ (%[^\s,]+)/;

/** The kinds of select in it that the code generator may turn into a branch, or into a choice of address. */
function riskySelects({ lines }: Definition): Set<string> {
  const selects = lines.filter((line) => line.includes('= select '));
  const loaded = new Set(selects.length > 0 ? lines.map((line) => /^ {2}(%\S+) = load /.exec(line)?.[1]) : []);
  const kindOf = (line: string): string[] => {
    if (BECOMES_BRANCH.test(line)) return ['branch'];
    if (OF_POINTERS.test(line)) return ['pointers'];
    const choices = CHOICES.exec(line)?.slice(1);
    return choices?.every((value) => loaded.has(value)) ? ['loads'] : [];
  };
  return new Set(selects.flatMap(kindOf));
}

/** `sources` are the function as it was, and those that it took in. */
export function addsRiskySelect(sources: readonly Definition[], tuned: Definition): boolean {
  const had = new Set(sources.flatMap((fn) => [...riskySelects(fn)]));
  return [...riskySelects(tuned)].some((kind) => !had.has(kind));
}
