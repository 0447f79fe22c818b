// Relocation tables, in their plain, compact and packed forms.
import { Cursor, MalformedFile } from './bytes.js';
import { SectionFlag, SectionType, type Section } from './elf.js';
import { R_X86_64_RELATIVE } from './relocation-types.js';

export interface Relocation {
  readonly offset: number;
  readonly type: number;
  readonly symbol: number;
  /** 0 in a table without addends, where the place itself holds it. */
  readonly addend: number;
}

const DAMAGED = 'a relocation table is truncated or damaged';

/** Whether the entries hold their addends. */
export function hasAddends({ type, bytes }: Section): boolean {
  return type === SectionType.crel
    ? (bytes[0] & 4) !== 0
    : type === SectionType.rela || type === SectionType.androidRela;
}

function readPlain(table: Section): Relocation[] {
  const at = new Cursor(table.bytes, 0, 'a relocation table');
  const isLong = hasAddends(table);
  return Array.from({ length: Math.ceil(table.size / (isLong ? 24 : 16)) }, () => ({
    offset: at.unsigned(8),
    type: at.unsigned(4),
    symbol: at.unsigned(4),
    addend: isLong ? at.signed(8) : 0,
  }));
}

/** CREL: each field is a difference from the entry before, and the low bits of the first say which others follow. */
function readCompact({ bytes }: Section): Relocation[] {
  const at = new Cursor(bytes, 0, 'a relocation table');
  const header = at.leb128();
  const count = Math.floor(header / 8);
  if (count > bytes.length) throw new MalformedFile(DAMAGED);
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

const Group = { sharesInfo: 1, sharesStep: 2, sharesAddend: 4, hasAddends: 8 } as const;

/** Android's APS2: groups of entries, each group's flags saying which fields are given once for all of it. */
function readPacked({ bytes }: Section, limit: number): Relocation[] {
  const at = new Cursor(bytes, 0, 'a relocation table');
  const magic = at.slice(4).toString('latin1');
  const next = (): number => at.leb128(true);
  const count = next();
  if (magic !== 'APS2' || count < 0 || count > limit) throw new MalformedFile(DAMAGED);
  const relocations: Relocation[] = [];
  for (let [offset, addend] = [next(), 0]; relocations.length < count;) {
    const [size, flags] = [next(), next()];
    if (size < 0 || relocations.length + size > count) throw new MalformedFile(DAMAGED);
    const step = flags & Group.sharesStep ? next() : undefined;
    const sharedInfo = flags & Group.sharesInfo ? next() : undefined;
    if (!(flags & Group.hasAddends)) addend = 0;
    else if (flags & Group.sharesAddend) addend += next();
    for (let index = 0; index < size; index++) {
      offset += step ?? next();
      const info = sharedInfo ?? next();
      if (flags & Group.hasAddends && !(flags & Group.sharesAddend)) addend += next();
      relocations.push({ offset, type: info % 2 ** 32, symbol: Math.floor(info / 2 ** 32), addend });
    }
  }
  return relocations;
}

/** RELR: the places that hold a pointer, as addresses each followed by bitmaps of the words after it. */
function readRelative({ bytes }: Section): Relocation[] {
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
  return places.map((offset) => ({ offset, type: R_X86_64_RELATIVE, symbol: 0, addend: 0 }));
}

const READERS = new Map<number, (table: Section, limit: number) => Relocation[]>([
  [SectionType.rela, readPlain],
  [SectionType.rel, readPlain],
  [SectionType.crel, readCompact],
  [SectionType.androidRel, readPacked],
  [SectionType.androidRela, readPacked],
  [SectionType.relr, readRelative],
  [SectionType.androidRelr, readRelative],
]);

export function isRelocationTable({ type, flags }: Section): boolean {
  return READERS.has(type) && !(flags & SectionFlag.compressed);
}

/** None if the section is not such a table. A packed one can claim any number of entries, so `limit` bounds that. */
export function readRelocations(table: Section, limit: number = table.size): Relocation[] {
  return isRelocationTable(table) && table.size > 0 ? READERS.get(table.type)!(table, limit) : [];
}
