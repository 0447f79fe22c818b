// Checks the distances in data that the edits change: each must still fit its field, and lead where it led.
import { firstAtLeast, type Range } from '../../elf/ranges.js';
import { readDescriptions, readFrames } from '../../elf/unwind.js';
import { advancesOf, hasAdvance } from '../../elf/unwind-rows.js';
import type { Image } from '../../elf/image.js';
import type { Table } from '../../binary/recovery/jump-tables.js';
import { narrowFieldsOf, type Span } from '../text/markers.js';
import { DISTANCE, type Kept, type AddressMap } from '../edit/address-map.js';
import { labelName, type Statement } from '../text/source.js';

/** Their sizes and distances describe the code, and are meant to change with it. None has a sign. */
export const DESCRIBES_CODE = /^\.(?:eh_frame|gcc_except_table|sframe|z?debug_)/;

const WHOLE_NUMBERS = /^\.(?:byte|short|hword|word|value|long|int|quad|[248]byte|dc\.[bwl])\s(.*)/is;

const TOO_FAR = 'a distance that the fences lengthen no longer fits its field; make the field wider';
const UNWINDING =
  'an unwind record has a distance that is a number, or that no longer fits its field; ' +
  'use .cfi directives, or differences of labels in wider fields';

export class Distances {
  /** By start. */
  private readonly tables: Table[];
  private labels: Set<string> | undefined;

  constructor(private readonly addressMap: AddressMap) {
    this.tables = [...addressMap.job.program.tables.keys()].sort((a, b) => a.start - b.start);
  }

  /** The tables that may hold this byte. Nothing says where one ends, so the nearest on each side count. */
  private tablesNear(address: number): Table[] {
    const { tables } = this;
    const { image } = this.addressMap.job.program;
    const after = firstAtLeast(tables, ({ start }) => start, address + 1);
    const first = firstAtLeast(tables, ({ start }) => start, tables[after - 1]?.start ?? 0);
    return tables.slice(first, after + 1).filter(({ start }) => image.regionAt(start) === image.regionAt(address));
  }

  private leadsToSameCode({ size, signed, base, sign }: Table, place: number): boolean {
    const { addressMap } = this;
    const kept = addressMap.keptAt(place);
    const old = addressMap.job.program.image.numberAt(place, size, signed);
    const now = kept && addressMap.image.numberAt(kept.now.start + place - kept.start, size, signed);
    if (old === undefined || now === undefined) return false;
    return addressMap.placesOf(base).some((moved) => addressMap.corresponds(base + sign * old, moved + sign * now));
  }

  /** The table of which this byte is in an entry that still leads to the same instruction. */
  tableOf(address: number): Table | undefined {
    const { cfg, image } = this.addressMap.job.program;
    return this.tablesNear(address).find((table) => {
      const { start, size, signed, base, sign } = table;
      const place = start + Math.floor((address - start) / size) * size;
      const target = base + sign * (image.numberAt(place, size, signed) ?? NaN);
      return (cfg.has(target) || image.isCode(target - 1)) && this.leadsToSameCode(table, place);
    });
  }

  /** A macro's argument is taken for one. */
  isLabel(name: string): boolean {
    const { statements } = this.addressMap.job.source;
    this.labels ??= new Set(statements.filter(({ kind }) => kind === 'label').map(labelName));
    return /^(?:\.|\d+[bf])$|\\/.test(name) || this.labels.has(name);
  }

  /** Whether each operand is one label less another, or a plain number: the assembler then works it out again. */
  isOfLabels({ text }: Statement): boolean {
    const operands = WHOLE_NUMBERS.exec(text)?.[1]
      .replace(/\\\(\)/g, '\\')
      .replace(/[\s()]/g, '')
      .split(',');
    const isPlain = (operand: string): boolean => {
      const names = operand.split('-');
      return (
        /^-?\d+$/.test(operand) ||
        (names.length === 2 && !/[+*/<>&|^%~!]/.test(operand) && names.every((name) => this.isLabel(name)))
      );
    };
    return operands?.every(isPlain) === true;
  }

  /** Whether the text has a label between the two places, which makes numbers at the second some other data. */
  private isLabelledBetween(first: number, second: number): boolean {
    const { statementRanges, source } = this.addressMap.job;
    const [from, to] = [first, second]
      .map((place) => statementRanges.at(place)?.statement.id ?? 0)
      .sort((a, b) => a - b);
    return source.statements.slice(from, to).some(({ kind }) => kind === 'label');
  }

  /** An entry that is written as a number does not change, and so may lead elsewhere. */
  private checkTables(lookedUp: ReadonlySet<Table>): void {
    const { addressMap } = this;
    const { program, edits } = addressMap.job;
    for (const [table, entries] of program.tables) {
      for (const [place, target] of lookedUp.has(table) ? [] : entries) {
        const statementRange = addressMap.keptAt(place)?.statementRange;
        if (!statementRange?.statement.isHandWritten || program.image.relocations.has(place)) continue;
        if (!program.cfg.has(target) || this.leadsToSameCode(table, place)) continue;
        const isOtherData = edits.isDivisible(statementRange) && this.isLabelledBetween(table.start, place);
        if (!isOtherData) addressMap.job.attempt(() => addressMap.fail(statementRange.statement, DISTANCE));
      }
    }
  }

  /** An assembler takes a number that fits either with a sign or without, and cannot know which the reader wants. */
  private checkNarrowFields({ statementRange, now, start, end }: Kept): void {
    const { addressMap } = this;
    // Only plain numbers are split by an edit.
    const fields = end - start < statementRange.size ? undefined : narrowFieldsOf(statementRange.statement);
    const bytesAt = ({ elf }: Image, { section, offset }: Pick<Span, 'section' | 'offset'>): Buffer =>
      elf.sections[section].bytes.subarray(offset);
    if (!fields || statementRange.section < 0 || DESCRIBES_CODE.test(addressMap.image.elf.sections[now.section].name))
      return;
    const [old, moved] = [bytesAt(addressMap.job.program.image, statementRange), bytesAt(addressMap.image, now)];
    for (let top = fields.size - 1; top < fields.size * fields.count; top += fields.size) {
      const isInstruction = addressMap.job.program.cfg.covering(statementRange.start + top) !== undefined;
      if (((old[top] ^ moved[top]) & 0x80) === 0 || isInstruction) continue;
      if (this.tableOf(statementRange.start + top)?.signed !== false)
        addressMap.fail(statementRange.statement, TOO_FAR);
    }
  }

  /** These directives cut their value short without a word. Loaded sections are compared whole. */
  private checkFill({ statementRange, now }: Kept): void {
    const { addressMap } = this;
    if (
      !/^\.(?:fill|skip|space|zero|dcb)/i.test(statementRange.statement.text) ||
      statementRange.start >= 0 ||
      statementRange.section < 0
    )
      return;
    const first = ({ elf }: Image, { section, offset }: Pick<Span, 'section' | 'offset'>): Buffer =>
      elf.sections[section].bytes.subarray(offset, offset + Math.min(statementRange.size, now.size));
    if (!first(addressMap.job.program.image, statementRange).equals(first(addressMap.image, now)))
      addressMap.fail(statementRange.statement, DISTANCE);
  }

  /** The assembler does not know that the bytes of a `.cfi_escape` move on through the code. */
  private checkEscapes(): void {
    const { edits, source } = this.addressMap.job;
    let bytes: number[] = [];
    for (const statement of edits.isEmpty ? [] : source.statements) {
      const operands = statement.isHandWritten ? /^\.cfi_escape\s+(.*)/is.exec(statement.text)?.[1] : undefined;
      // One instruction may be spread over several.
      bytes = operands === undefined ? [] : [...bytes, ...operands.split(',').map(Number)];
      const known = bytes.slice(0, bytes.some(Number.isNaN) ? bytes.findIndex(Number.isNaN) : undefined);
      if (hasAdvance(Buffer.from(known))) this.addressMap.job.attempt(() => this.addressMap.fail(statement, UNWINDING));
    }
  }

  /** The assembler works out the tables that it writes itself. */
  private checkUnwinding(): void {
    const { addressMap } = this;
    const { statementRanges, program } = addressMap.job;
    const isWrittenIn = (name: string): boolean =>
      statementRanges.all.some(
        ({ start, statement }) => statement.isHandWritten && program.image.regionAt(start)?.name.startsWith(name),
      );
    const expectSame = (old: readonly number[], now: readonly number[], at: number): void => {
      if (old.length !== now.length || old.some((address, index) => !addressMap.corresponds(address, now[index])))
        addressMap.fail(statementRanges.at(at)?.statement, UNWINDING);
    };
    const bounds = ({ start, end }: Range): number[] => [start, end];
    if (isWrittenIn('.eh_frame')) {
      const now = readDescriptions(addressMap.image);
      for (const [index, old] of readDescriptions(program.image).entries()) {
        if (statementRanges.at(old.place)?.start !== old.place) continue;
        const rowsOf = (each: typeof old | undefined): number[] =>
          each ? [...bounds(each), ...advancesOf(each).map(({ to }) => to)] : [];
        addressMap.job.attempt(() => expectSame(rowsOf(old), rowsOf(now[index]), old.place));
      }
    }
    if (isWrittenIn('.gcc_except_table')) {
      const sitesOf = (image: Image): number[] =>
        readFrames(image).flatMap(({ callSites }) => callSites.flatMap((site) => [...bounds(site), site.pad]));
      const table = program.image.regions.find(({ name }) => name.startsWith('.gcc_except_table'))!;
      expectSame(sitesOf(program.image), sitesOf(addressMap.image), table.start);
    }
  }

  /** `lookedUp` are the tables whose every branch now looks its old offset up. */
  check(lookedUp: ReadonlySet<Table>): void {
    const { job } = this.addressMap;
    this.checkTables(lookedUp);
    for (const kept of this.addressMap.kept) {
      if (kept.statementRange.statement.kind !== 'data') continue;
      job.attempt(() => this.checkNarrowFields(kept));
      job.attempt(() => this.checkFill(kept));
    }
    this.checkEscapes();
    job.attempt(() => this.checkUnwinding());
  }
}
