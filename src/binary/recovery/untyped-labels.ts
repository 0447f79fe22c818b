// Exported labels among the code that have no `.type`, which would say whether they are on code or on data.
import { SymbolType } from '../../elf/elf.js';
import type { PlacedSymbol } from '../../elf/image.js';
import type { Range } from '../../elf/ranges.js';
import type { BinaryContext } from '../cfg/context.js';
import type { Instruction } from '../module/instruction.js';
import type { Module } from '../module/module.js';

/** Intel's ISA-L library follows each function with a version number of this many bytes, under an exported label. */
const LONGEST_VERSION_STAMP = 4;

export function untypedLabelsOf({ image, code }: Module): PlacedSymbol[] {
  return image.symbols.filter(
    ({ type, exported, address }) => type === SymbolType.none && exported && code.isOwn(address),
  );
}

/** Whether the range is a few bytes that neither branch away nor fall through into code, and so cannot be a function. */
function isVersionStamp({ code, cfg, image }: BinaryContext, { start, end }: Range): boolean {
  if (end - start > LONGEST_VERSION_STAMP || !image.elf.relocatable || cfg.has(end)) return false;
  const goesNowhere = ({ form: { control }, reference, next }: Instruction): boolean =>
    control === 'next' || control === 'invalid' || (control === 'branch' && reference === next);
  return code.sweep({ start, end }).every(goesNowhere);
}

/**
 * The bytes of each untyped label that may be a function which cannot be analysed: they do not decode well, and no code is
 * seen to read them. `undecided` has the addresses of which both are true.
 */
export function unexplainedLabels(context: BinaryContext, undecided: ReadonlySet<number>): Range[] {
  const { code, cfg, functions } = context;
  return untypedLabelsOf(context)
    .filter(({ address }) => undecided.has(address) && !cfg.covering(address) && !code.at(address).form.isPadding)
    .map(({ address, size }) => ({
      start: address,
      end: size > 0 ? address + size : functions.at(address)!.ranges[0].end,
    }))
    .filter((range) => !isVersionStamp(context, range));
}
