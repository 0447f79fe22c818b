// Keeps constant-time code so. The optimiser can see a select in masking arithmetic once that is inlined or unrolled.
import { isSelect, loadResult, selectedLocals, selectsNonIntegers, selectsPointers } from '../ir/instructions.js';
import type { Definition } from '../ir/module.js';

/** Without these, the code generator makes branches of selects that it expects to be slow. */
const KEEP_SELECTS = ['-x86-cmov-converter=false', '-disable-cgp-select2branch'];

/** The options to add. LLVM 14 refuses one that comes twice. */
export function keepSelects(given: readonly string[]): string[] {
  return KEEP_SELECTS.filter((option) => !given.some((other) => other.includes(option.split('=')[0])));
}

/** The kinds of select in it that the code generator may turn into a branch, or into a choice of address. */
function riskySelects({ lines }: Definition): Set<string> {
  const selects = lines.filter(isSelect);
  const loaded = new Set(selects.length > 0 ? lines.map(loadResult) : []);
  const kindOf = (line: string): string[] => {
    // x86 has a conditional move for integers only.
    if (selectsNonIntegers(line)) return ['branch'];
    if (selectsPointers(line)) return ['pointers'];
    const choices = selectedLocals(line);
    return choices?.every((value) => loaded.has(value)) ? ['loads'] : [];
  };
  return new Set(selects.flatMap(kindOf));
}

/** `sources` are the function as it was, and those that it took in. */
export function addsRiskySelect(sources: readonly Definition[], tuned: Definition): boolean {
  const had = new Set(sources.flatMap((fn) => [...riskySelects(fn)]));
  return [...riskySelects(tuned)].some((kind) => !had.has(kind));
}
