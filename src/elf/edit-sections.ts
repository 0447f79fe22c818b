// Changes the sections of an object in ways that change no index.
import { Cursor } from './bytes.js';
import { INDEX_ELSEWHERE, readElf, RESERVED_INDICES, SectionType, type Section } from './elf.js';

const HEADER_SIZE = 64;
const ALIGNMENT = 8;

/** Where the fields are: in the file's header, and in a section's. */
const FileField = { table: 40, count: 60, names: 62 } as const;
const SectionField = { name: 0, type: 4, flags: 8, offset: 24, size: 32, alignment: 48 } as const;

function writeWide(bytes: Buffer, offset: number, value: number): void {
  bytes.writeBigUInt64LE(BigInt(value), offset);
}

function endOfContents(sections: readonly Section[]): number {
  return sections.reduce(
    (end, { offset, bytes }) => Math.max(end, bytes.length > 0 ? offset + bytes.length : 0),
    HEADER_SIZE,
  );
}

/** The new contents go at the end of the file. */
export function withContents(object: Buffer, { headerOffset }: Section, content: Buffer): Buffer {
  const result = Buffer.concat([object, content]);
  writeWide(result, headerOffset + SectionField.offset, object.length);
  writeWide(result, headerOffset + SectionField.size, content.length);
  return result;
}

/** It comes after all the others. */
export function withSection(object: Buffer, name: string, flags: number, content: Buffer): Buffer {
  const { sections } = readElf(object);
  const shortIndex = object.readUInt16LE(FileField.names);
  const namesIndex = shortIndex === INDEX_ELSEWHERE ? sections[0].link : shortIndex;
  const names = sections[namesIndex];
  // The table of names has to grow. Assemblers put it last, and then it stays where it is.
  const end = endOfContents(sections);
  const namesAt = names.offset + names.size === end ? names.offset : end;
  const newNames = Buffer.concat([names.bytes, Buffer.from(`${name}\0`)]);
  const contentAt = namesAt + newNames.length;
  const tableAt = Math.ceil((contentAt + content.length) / ALIGNMENT) * ALIGNMENT;
  const count = sections.length + 1;

  const result = Buffer.alloc(tableAt + count * HEADER_SIZE);
  object.copy(result, 0, 0, namesAt);
  newNames.copy(result, namesAt);
  content.copy(result, contentAt);
  new Cursor(object, sections[0].headerOffset, 'the section table')
    .slice(sections.length * HEADER_SIZE)
    .copy(result, tableAt);

  const headerOf = (index: number): Buffer => result.subarray(tableAt + index * HEADER_SIZE);
  writeWide(headerOf(namesIndex), SectionField.offset, namesAt);
  writeWide(headerOf(namesIndex), SectionField.size, newNames.length);
  const added = headerOf(count - 1);
  added.writeUInt32LE(names.size, SectionField.name);
  added.writeUInt32LE(SectionType.progbits, SectionField.type);
  writeWide(added, SectionField.flags, flags);
  writeWide(added, SectionField.offset, contentAt);
  writeWide(added, SectionField.size, content.length);
  writeWide(added, SectionField.alignment, 1);
  writeWide(result, FileField.table, tableAt);
  // A count that does not fit in the header is kept in section 0.
  result.writeUInt16LE(count < RESERVED_INDICES ? count : 0, FileField.count);
  if (count >= RESERVED_INDICES) writeWide(headerOf(0), SectionField.size, count);
  return result;
}
