// The source line of each place in an object's code, from DWARF 2 to 5.
import { MalformedFile } from './bytes.js';
import { Dwarf, Form, type DwarfReader, type Located } from './dwarf.js';
import type { Elf } from './elf.js';

/** It holds up to the next row of its section. Line 0 is no line. */
export interface LineRow {
  readonly section: number;
  readonly offset: number;
  /** With its folders. */
  readonly file: string;
  readonly line: number;
  readonly column: number;
  readonly isStatement: boolean;
}

const Attribute = { lines: 0x10, folder: 0x1b } as const;
const Content = { path: 1, folder: 2 } as const;
const Step = { extended: 0, copy: 1, advance: 2, line: 3, file: 4, column: 5, negate: 6, skip: 8, fixed: 9 } as const;
const Extended = { end: 1, address: 2 } as const;

type Value = ReturnType<DwarfReader['value']>;

const under = (folder: string | undefined, path: string): string =>
  path.startsWith('/') || !folder || folder === '.' ? path : `${folder}/${path}`;

/** The attributes of a unit's first entry. */
function readRoot(dwarf: Dwarf, at: DwarfReader): Map<number, Value> {
  if (at.unsigned(2) >= 5) return new Map();
  const abbreviations = dwarf.at(at.located(4));
  at.unsigned(1);
  const code = at.leb128();
  for (;;) {
    const isWanted = abbreviations.leb128() === code;
    abbreviations.leb128();
    abbreviations.unsigned(1);
    const values = new Map<number, Value>();
    for (let name, form; (name = abbreviations.leb128()) + (form = abbreviations.leb128()) > 0;) {
      if (form === Form.implicitConstant) abbreviations.leb128(true);
      if (isWanted) values.set(name, at.value(form));
    }
    if (isWanted) return values;
  }
}

/** Before version 5, only the unit says which folder its table's paths start from. By the table's offset. */
function foldersOfUnits(dwarf: Dwarf): Map<number, string> {
  const folders = new Map<number, string>();
  for (const at of dwarf.sectionsNamed('.debug_info')) {
    while (at.offset < at.bytes.length) {
      const end = at.endOfUnit();
      const root = readRoot(dwarf, at);
      const [lines, folder] = [root.get(Attribute.lines) as Located | undefined, root.get(Attribute.folder)];
      if (lines && typeof folder === 'string') folders.set(lines.offset, folder);
      at.offset = end;
    }
  }
  return folders;
}

function readEntries(at: DwarfReader): { path: string; folder: number }[] {
  const formats = Array.from({ length: at.unsigned(1) }, () => [at.leb128(), at.leb128()]);
  const entries = [];
  for (let count = at.leb128(); count > 0; count--) {
    const values = new Map(formats.map(([content, form]) => [content, at.value(form)]));
    const path = values.get(Content.path);
    if (typeof path !== 'string') throw new MalformedFile('a line table has a file without a name');
    entries.push({ path, folder: (values.get(Content.folder) as Located | undefined)?.offset ?? 0 });
  }
  return entries;
}

/** By number. */
function readFiles(at: DwarfReader, version: number, unitFolder: () => string | undefined): (string | undefined)[] {
  if (version >= 5) {
    const folders = readEntries(at).map(({ path }, index, all) => (index === 0 ? path : under(all[0].path, path)));
    return readEntries(at).map(({ path, folder }) => under(folders[folder], path));
  }
  const folders = [unitFolder()];
  for (let path; (path = at.string());) folders.push(under(folders[0], path));
  const files: (string | undefined)[] = [undefined];
  for (let path; (path = at.string()); at.leb128(), at.leb128()) files.push(under(folders[at.leb128()], path));
  return files;
}

function* readUnit(at: DwarfReader, unitFolder: () => string | undefined): Generator<LineRow & { isEnd: boolean }> {
  const end = at.endOfUnit();
  const version = at.unsigned(2);
  if (version >= 5) at.slice(2);
  const start = at.unsigned(4) + at.offset;
  const unit = at.unsigned(1);
  if (version >= 4) at.unsigned(1);
  const [startsAsStatement, lineBase, lineRange, firstSpecial] = [
    at.unsigned(1),
    at.signed(1),
    at.unsigned(1),
    at.unsigned(1),
  ];
  if (version < 2 || version > 5 || unit !== 1 || lineRange === 0)
    throw new MalformedFile('a line table is not supported');
  const operandCounts = at.slice(firstSpecial - 1);
  const files = readFiles(at, version, unitFolder);
  const initial = { section: -1, offset: 0, file: 1, line: 1, column: 0, isStatement: startsAsStatement !== 0 };
  let state = { ...initial };
  const row = (isEnd: boolean): LineRow & { isEnd: boolean } => {
    const file = files[state.file];
    if (file === undefined || state.line < 0) throw new MalformedFile('a line table is damaged');
    return { ...state, file, isEnd };
  };
  for (at.offset = start; at.offset < end;) {
    const opcode = at.unsigned(1);
    if (opcode >= firstSpecial) {
      state.offset += Math.floor((opcode - firstSpecial) / lineRange);
      state.line += lineBase + ((opcode - firstSpecial) % lineRange);
      yield row(false);
    } else if (opcode === Step.extended) {
      const next = at.leb128() + at.offset;
      const kind = at.unsigned(1);
      if (kind === Extended.address) {
        const { section = -1, offset } = at.located(8);
        state = { ...state, section, offset };
      } else if (kind === Extended.end) {
        yield row(true);
        state = { ...initial };
      }
      at.offset = Math.max(next, at.offset);
    } else if (opcode === Step.copy) yield row(false);
    else if (opcode === Step.advance) state.offset += at.leb128();
    else if (opcode === Step.line) state.line += at.leb128(true);
    else if (opcode === Step.file) state.file = at.leb128();
    else if (opcode === Step.column) state.column = at.leb128();
    else if (opcode === Step.negate) state.isStatement = !state.isStatement;
    else if (opcode === Step.skip) state.offset += Math.floor((255 - firstSpecial) / lineRange);
    else if (opcode === Step.fixed) state.offset += at.unsigned(2);
    else for (let count = operandCounts[opcode - 1]; count > 0; count--) at.leb128();
  }
  at.offset = end;
}

/** The last row of each place that has code, in order. Where a sequence ends and no other starts, there is no line. */
export function readLineRows(elf: Elf): LineRow[] {
  const dwarf = new Dwarf(elf);
  const rows = new Map<string, LineRow>();
  let folders: Map<number, string> | undefined;
  for (const at of dwarf.sectionsNamed('.debug_line')) {
    while (at.offset < at.bytes.length) {
      const { offset } = at;
      let previous: string | undefined;
      for (const { isEnd, ...row } of readUnit(at, () => (folders ??= foldersOfUnits(dwarf)).get(offset))) {
        const key = `${row.section} ${row.offset}`;
        if (!(row.offset < elf.sections[row.section]?.size) || (isEnd && rows.has(key) && key !== previous)) continue;
        // A debugger stops at a place if any of its rows says so.
        const isStatement = row.isStatement || (key === previous && rows.get(key)!.isStatement);
        rows.set(key, isEnd ? { ...row, line: 0, column: 0, isStatement: false } : { ...row, isStatement });
        previous = isEnd ? undefined : key;
      }
    }
  }
  return [...rows.values()].sort((a, b) => a.section - b.section || a.offset - b.offset);
}
