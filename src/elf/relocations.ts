// Relocation tables, in their plain and compact forms.
import { Cursor, MalformedFile } from './bytes.js';
import { SectionType, type Section } from './elf.js';

export interface Relocation {
  readonly offset: number;
  readonly type: number;
  readonly symbol: number;
  readonly addend: number;
}

export const R = {
  direct64: 1,
  pc32: 2,
  plt32: 4,
  globalData: 6,
  jumpSlot: 7,
  relative: 8,
  direct32: 10,
  signed32: 11,
  tlsGeneral: 19,
  tlsLocal: 20,
  pc64: 24,
  fromGot64: 25,
  tlsDescriptorCall: 35,
  resolved: 37,
} as const;

/** These give the distance to a slot of the global offset table that holds the symbol's address. */
export const GOT_RELATIVE: ReadonlySet<number> = new Set([9, 41, 42, 43]);

function readPlain({ bytes, size }: Section): Relocation[] {
  const at = new Cursor(bytes, 0, 'a relocation table');
  return Array.from({ length: Math.ceil(size / 24) }, () => ({
    offset: at.unsigned(8),
    type: at.unsigned(4),
    symbol: at.unsigned(4),
    addend: at.signed(8),
  }));
}

/** CREL: each field is a difference from the entry before, and the low bits of the first say which others follow. */
function readCompact({ bytes }: Section): Relocation[] {
  const at = new Cursor(bytes, 0, 'a relocation table');
  const header = at.leb128();
  const count = Math.floor(header / 8);
  if (count > bytes.length) throw new MalformedFile('a relocation table is truncated or damaged');
  const flagValues = header & 4 ? 8 : 4;
  let [offset, symbol, type, addend] = [0, 0, 0, 0];
  return Array.from({ length: count }, () => {
    const first = at.leb128();
    const flags = first % flagValues;
    offset += Math.floor(first / flagValues);
    if (flags & 1) symbol += at.leb128(true);
    if (flags & 2) type += at.leb128(true);
    if (flags & 4) addend += at.leb128(true);
    return { offset: offset * 2 ** (header & 3), symbol, type, addend };
  });
}

/** None if the section is not a table with symbols. */
export function readRelocations(section: Section): Relocation[] {
  if (section.type === SectionType.rela) return readPlain(section);
  return section.type === SectionType.crel ? readCompact(section) : [];
}

/** RELR: the places that hold a pointer, as addresses each followed by bitmaps of the words after it. */
export function readRelativePlaces({ bytes }: Section): number[] {
  const places: number[] = [];
  for (let offset = 0, next = 0; offset + 8 <= bytes.length; offset += 8) {
    const word = bytes.readBigUInt64LE(offset);
    if ((word & 1n) === 0n) {
      places.push(Number(word));
      next = Number(word) + 8;
      continue;
    }
    for (let bit = 1n; bit < 64n; bit++, next += 8) if ((word >> bit) & 1n) places.push(next);
  }
  return places;
}
