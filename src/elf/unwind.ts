// Function bounds from .eh_frame, and landing pads from the exception tables that it points to.
import { Cursor, MalformedFile } from './bytes.js';
import type { Image, Region } from './image.js';
import { firstAtLeast, type Range } from './ranges.js';

/** Calls in the range unwind to `pad`. */
export interface CallSite extends Range {
  readonly pad: number;
}

export interface Frame extends Range {
  readonly callSites: CallSite[];
}

/** What the records of several functions share. */
export interface CommonEntry {
  augmentation: string;
  /** The encodings of these two kinds of pointer. */
  address: number;
  exceptionTable: number;
  personality?: { readonly encoding: number; readonly place: number };
  codeAlignment: number;
  dataAlignment: number;
  returnRegister: number;
  instructions: Buffer;
}

/** A function's bounds, and the address of its exception table or 0. */
export interface Description extends Range {
  readonly table: number;
  /** Where the record is. */
  readonly place: number;
  /** Its call frame instructions, and what each step of their advances stands for. */
  readonly instructions: Buffer;
  readonly codeAlignment: number;
  readonly common: CommonEntry;
}

const SHORTEST_CALL_SITE = 4;
export const OMITTED = 0xff;
const PC_RELATIVE = 0x10;

export function readValue(at: Cursor, encoding: number): number {
  const format = encoding & 7;
  const signed = (encoding & 8) !== 0;
  if (format === 1) return at.leb128(signed);
  const size = ([8, undefined, 2, 4, 8] as const)[format];
  if (!size) throw new MalformedFile(`its unwind tables use the unknown encoding ${encoding}`);
  return signed ? at.signed(size) : at.unsigned(size);
}

function readPointer(at: Cursor, encoding: number, region: Region): number {
  const place = region.start + at.offset;
  const value = readValue(at, encoding);
  return value !== 0 && (encoding & 0x70) === PC_RELATIVE ? place + value : value;
}

function readCommonEntry(at: Cursor, region: Region, end: number): CommonEntry {
  const version = at.unsigned(1);
  const entry: CommonEntry = {
    augmentation: at.string(),
    address: 0,
    exceptionTable: OMITTED,
    codeAlignment: at.leb128(),
    dataAlignment: at.leb128(true),
    returnRegister: version === 1 ? at.unsigned(1) : at.leb128(),
    instructions: at.bytes.subarray(at.offset, end),
  };
  if (entry.augmentation[0] !== 'z') return entry;
  const length = at.leb128();
  entry.instructions = at.bytes.subarray(at.offset + length, end);
  for (const letter of entry.augmentation) {
    if (letter === 'R') entry.address = at.unsigned(1);
    if (letter === 'L') entry.exceptionTable = at.unsigned(1);
    if (letter !== 'P') continue;
    entry.personality = { encoding: at.unsigned(1), place: region.start + at.offset };
    readValue(at, entry.personality.encoding);
  }
  return entry;
}

/** With basic-block sections, each part's list claims to run on through the later parts' tables; `limit` is the next. */
function readCallSites(
  image: Image,
  { start: functionStart, end: functionEnd, table }: Description,
  limit: number,
): CallSite[] {
  const region = image.regionAt(table);
  if (!region) throw new MalformedFile('an exception table lies outside the file');
  const at = new Cursor(region.bytes, table - region.start, 'an exception table');
  const baseEncoding = at.unsigned(1);
  const padBase = baseEncoding === OMITTED ? functionStart : readPointer(at, baseEncoding, region);
  if (at.unsigned(1) !== OMITTED) at.leb128();
  const encoding = at.unsigned(1);
  const length = at.leb128();
  const sites: CallSite[] = [];
  const end = Math.min(at.offset + length, limit - region.start, region.bytes.length);
  for (; at.offset + SHORTEST_CALL_SITE <= end; at.leb128()) {
    const [start, size, pad] = [readValue(at, encoding), readValue(at, encoding), readValue(at, encoding)];
    if (pad === 0 || functionStart + start >= functionEnd) continue;
    sites.push({ start: functionStart + start, end: functionStart + start + size, pad: padBase + pad });
  }
  return sites;
}

function framesIn(image: Image, region: Region): Description[] {
  const frames: Description[] = [];
  const common = new Map<number, CommonEntry>();
  for (let offset = 0; offset + 4 <= region.bytes.length;) {
    const at = new Cursor(region.bytes, offset, '.eh_frame');
    const length = at.unsigned(4);
    const back = length === 0 ? undefined : at.unsigned(4);
    if (back === 0) common.set(offset, readCommonEntry(at, region, offset + 4 + length));
    if (back) {
      const encodings = common.get(offset + 4 - back);
      if (!encodings) throw new MalformedFile('.eh_frame is truncated or damaged');
      const start = readPointer(at, encodings.address, region);
      const end = start + readValue(at, encodings.address);
      const extra = encodings.augmentation[0] === 'z' ? at.leb128() : 0;
      const instructions = region.bytes.subarray(at.offset + extra, offset + 4 + length);
      const hasTable = extra > 0 && encodings.exceptionTable !== OMITTED;
      const table = hasTable ? readPointer(at, encodings.exceptionTable, region) : 0;
      if (image.regionAt(start)?.executable)
        frames.push({
          start,
          end,
          table,
          place: region.start + offset,
          instructions,
          codeAlignment: encodings.codeAlignment,
          common: encodings,
        });
    }
    offset += 4 + length;
  }
  return frames;
}

/** In the order in which they are stored. */
export function readDescriptions(image: Image): Description[] {
  return image.regions.filter(({ name }) => name === '.eh_frame').flatMap((region) => framesIn(image, region));
}

export function readFrames(image: Image): Frame[] {
  const frames = readDescriptions(image);
  const tables = frames.map(({ table }) => table).sort((a, b) => a - b);
  const nextTable = (table: number): number => tables[firstAtLeast(tables, (other) => other, table + 1)] ?? Infinity;
  // The return from a signal is looked up a byte before its address, as a call's is. So its record starts there.
  const startsEarly = ({ common, start }: Description): boolean =>
    common.augmentation.includes('S') &&
    image.symbols.some(({ address }) => address === start + 1) &&
    image.symbols.every(({ address }) => address !== start);
  return frames
    .sort((a, b) => a.start - b.start)
    .map((frame) => ({
      start: frame.start + Number(startsEarly(frame)),
      end: frame.end,
      callSites: frame.table === 0 ? [] : readCallSites(image, frame, nextTable(frame.table)),
    }));
}
