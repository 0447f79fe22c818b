// What a build with --count-fences holds, and what it writes. docs/profiling.md describes both.
import { Cursor, MalformedFile } from '../elf/bytes.js';
import type { Elf } from '../elf/elf.js';

export const COUNTS_VERSION = 1;

/** Opens each record of a file of counts. With its NUL it has sixteen bytes. */
export const COUNTS_MAGIC = 'mirfence-counts';

/** For each object, a block: its identity, how many counters it has, and those. A linker marks the ends of such a name. */
export const COUNTERS_SECTION = 'mirfence_counts';

/** For each object, a `Catalogue` as a string of JSON. It is not loaded. */
export const CATALOGUE_SECTION = '.mirfence.fences';

export interface SourceLine {
  readonly file: string;
  readonly line: number;
}

export interface Access {
  readonly instruction: string;
  readonly position?: SourceLine;
}

export interface CountedFence {
  readonly function: string;
  readonly position?: SourceLine;
  /** Both are missing for a fence that no gadget needs, as one that the programmer wrote may be. */
  readonly load?: Access;
  readonly use?: Access;
}

export interface Catalogue {
  readonly version: number;
  /** The identity of its block, in hexadecimal. */
  readonly id: string;
  /** In the order of their counters. */
  readonly fences: readonly CountedFence[];
}

export interface Block {
  readonly id: string;
  readonly counts: readonly number[];
}

export const hasCounters = ({ sections }: Elf): boolean => sections.some(({ name }) => name === COUNTERS_SECTION);

export function readBlocks(bytes: Buffer, what: string): Block[] {
  const blocks: Block[] = [];
  for (const at = new Cursor(bytes, 0, what); at.offset < bytes.length;) {
    const id = at.slice(8).toString('hex');
    const counters = new Cursor(at.slice(8 * at.unsigned(8)), 0, what);
    blocks.push({ id, counts: Array.from({ length: counters.bytes.length / 8 }, () => counters.unsigned(8)) });
  }
  return blocks;
}

function checkVersion(version: unknown, what: string): void {
  if (version !== COUNTS_VERSION)
    throw new MalformedFile(`${what} of version ${version}, and this mirfence reads version ${COUNTS_VERSION}`);
}

/** The program and each shared library that counts write a record of their own. */
export function readRecords(bytes: Buffer): Block[][] {
  if (bytes.length === 0) throw new MalformedFile('this is empty: the program has not ended, or not by exit()');
  const records: Block[][] = [];
  for (const at = new Cursor(bytes, 0, 'this file of counts'); at.offset < bytes.length;) {
    if (bytes.toString('latin1', at.offset, at.offset + 16) !== `${COUNTS_MAGIC}\0`)
      throw new MalformedFile(at.offset === 0 ? 'this is not a file of counts' : 'this file of counts is damaged');
    at.slice(16);
    checkVersion(at.unsigned(8), 'these counts are');
    records.push(readBlocks(at.slice(at.unsigned(8)), 'this file of counts'));
  }
  return records;
}

const isLine = (position?: SourceLine): boolean =>
  position === undefined || (typeof position?.file === 'string' && Number.isSafeInteger(position.line));

const isAccess = (access?: Access): boolean =>
  access === undefined || (typeof access?.instruction === 'string' && isLine(access.position));

const isFence = (fence: CountedFence): boolean =>
  typeof fence?.function === 'string' && isLine(fence.position) && isAccess(fence.load) && isAccess(fence.use);

function parseCatalogue(text: string): Catalogue {
  const damaged = new MalformedFile(`section '${CATALOGUE_SECTION}' is damaged`);
  let catalogue: Catalogue;
  try {
    catalogue = JSON.parse(text) ?? {};
  } catch {
    throw damaged;
  }
  checkVersion(catalogue.version, 'its counters are');
  if (!Array.isArray(catalogue.fences) || !catalogue.fences.every(isFence)) throw damaged;
  return catalogue;
}

/** By the identity of their blocks. */
export function readCatalogues({ sections }: Elf): Map<string, Catalogue> {
  const texts = sections.flatMap(({ name, bytes }) => (name === CATALOGUE_SECTION ? bytes.toString().split('\0') : []));
  return new Map(
    texts
      .filter(Boolean)
      .map(parseCatalogue)
      .map((catalogue) => [catalogue.id, catalogue]),
  );
}
