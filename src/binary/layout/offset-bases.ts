// Question: from where does an offset to code count?
//
//   table:  .long case0 - table       R_X86_64_PC32 .text+0x10       bias 0
//           .long case1 - table       R_X86_64_PC32 .text+0x24       bias 4, since case1 is at 0x20
//
// The relocation counts from its own place, so its addend is the target plus a *bias*: the distance from the base to that
// place. Nothing in the object marks the base. Without it the target is not known, and so cannot be moved.
//
// Guarantee: a bias is given only for the three forms below. Every other offset is left without one.
import { SymbolType } from '../../elf/elf.js';
import type { Region } from '../../elf/image.js';
import { R_X86_64_PLT32 } from '../../elf/relocation-types.js';
import { isSideTable } from '../module/sections.js';
import type { Program } from '../program.js';
import type { Offset, Reference } from './references.js';

/** The entries of jump tables in the compilers' form, `.long label - table` in a data section. */
function biasesInJumpTables({ tables, image }: Program): Map<number, number> {
  const biases = new Map<number, number>();
  for (const { start, end, base, size, sign } of tables.keys()) {
    if (base !== start || sign < 0 || image.isCode(start)) continue;
    for (let place = start; place < end; place += size) biases.set(place, place - start);
  }
  return biases;
}

/** Whether the offset is `.long f - table`, which names its symbol. All of the addend is then the bias. */
function leadsToSymbol({ references }: Program, { place, relocation: { type, symbol, addend } }: Offset): boolean {
  const base = place - addend;
  const hasLabelledBase = addend === 0 || references.boundaryBefore(base) === base;
  return symbol!.type !== SymbolType.section && (type === R_X86_64_PLT32 || hasLabelledBase);
}

/**
 * The side tables whose entries are all `.long label - .`, as in a table of faults. That is believed if each entry, read
 * so, leads to a function, or to an instruction that recovery has found to be listed.
 */
function selfRelativeTables(program: Program, offsets: readonly Offset[]): Set<Region> {
  const { image, cfg, pinned, faultHandlers, functionEntries } = program;
  const handlers = new Set(faultHandlers.values());
  const tables = new Set(image.regions.filter(isSideTable));
  for (const { place, target } of offsets) {
    const isListed = pinned.has(target) || handlers.has(target) || functionEntries.has(target);
    if (!cfg.has(target) || !isListed) tables.delete(image.regionAt(place)!);
  }
  return tables;
}

/** Returns the bias of each offset whose base is known, by its place. */
export function findBiases(program: Program, references: readonly Reference[]): Map<number, number> {
  const biases = biasesInJumpTables(program);
  const others = references.filter((each) => each.kind === 'offset').filter(({ place }) => !biases.has(place));
  const selfRelative = selfRelativeTables(program, others);
  for (const offset of others) {
    const { place, relocation } = offset;
    if (leadsToSymbol(program, offset)) biases.set(place, relocation.addend);
    else if (selfRelative.has(program.image.regionAt(place)!)) biases.set(place, 0);
  }
  return biases;
}
