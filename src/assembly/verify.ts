// Checks that the edited code is the original plus its insertions: every instruction and every byte of data is still
// there, and every reference still leads to what it led to. It compares two objects, and trusts no edit.
import { readSymbols, SymbolType } from '../elf/elf.js';
import type { Image } from '../elf/image.js';
import { rangeAt, type Range } from '../elf/ranges.js';
import { R } from '../elf/relocations.js';
import { Code, type Instruction } from '../machine/code.js';
import { isDirect } from '../machine/forms.js';
import type { Table } from '../machine/jump-tables.js';
import { MirfenceError } from '../support/diagnostics.js';
import type { Job } from './job.js';
import { MARKS_SECTION, readSpans, type Piece, type Span } from './marks.js';
import { locationOf, type Statement } from './source.js';

/** Their sizes and distances describe the code, and are meant to change with it. */
const DESCRIBES_CODE = /^\.(?:eh_frame|gcc_except_table|sframe)/;

const CONDITION = "whether it is assembled depends on the code's size";
const DISTANCE = 'it depends on a distance in the code, which the fences change';

/** Bytes of the original, and where they are now. */
interface Kept extends Range {
  readonly now: Range;
  readonly statement: Statement;
}

class Check {
  private readonly before: Code;
  private readonly after: Code;
  private readonly kept: Kept[] = [];
  private readonly replaced: { original: Instruction; now: Span }[] = [];
  /** For each address that text was put before, where each such text starts. */
  private readonly inserted = new Map<number, number[]>();
  /** Where each fence between two pieces ends, by where it starts. */
  private fenceEnds = new Map<number, number>();
  private byAddress: Kept[] = [];
  private readonly tables: Table[];

  constructor(
    private readonly job: Job,
    private readonly image: Image,
  ) {
    this.before = job.program.code;
    this.after = new Code(image, this.before.decoder);
    this.tables = [...job.program.resolutions.values()]
      .flatMap(({ tables }) => tables)
      .sort((a, b) => a.start - b.start);
  }

  private fail(statement: Statement | undefined, cause: string): never {
    const location = statement ? locationOf(statement) : { file: this.job.source.options.name };
    throw new MirfenceError(`cannot harden this without changing what it does: ${cause}`, location);
  }

  private noteInsertion(address: number, now: number): void {
    (this.inserted.get(address) ?? this.inserted.set(address, []).get(address)!).push(now);
  }

  /** Pairs the marks of the two objects, which come in the same order. */
  private pair(): void {
    const { pieces, edits, source } = this.job;
    let piece: Piece | undefined;
    let chunks: ReturnType<typeof edits.chunksOf>;
    let count = 0;
    const between: Span[] = [];
    for (const span of readSpans(this.image, source)) {
      if (span.tag === 0) {
        piece = pieces.all[count++];
        if (piece?.statement !== span.statement)
          this.fail(piece?.statement.id < span.statement.id ? piece.statement : span.statement, CONDITION);
        chunks = edits.chunksOf(piece);
        this.noteInsertion(piece.start, span.start);
      }
      const chunk = span.tag === 0 ? (chunks ? undefined : { kept: piece! }) : chunks?.[span.tag - 1];
      if (chunk?.kept)
        this.kept.push({ start: chunk.kept.start, end: chunk.kept.end, now: span, statement: span.statement });
      else if (chunk) this.noteInsertion(chunk.at, span.start);
      else if (span.tag > 0) between.push(span);
      if (chunk && !chunk.kept && chunk.replaces) this.replaced.push({ original: chunk.replaces, now: span });
    }
    if (count < pieces.all.length) this.fail(pieces.all[count].statement, CONDITION);
    this.fenceEnds = new Map(
      between.filter(({ start, end }) => end === start + 3).map(({ start, end }) => [start, end]),
    );
  }

  /** Whether `now` is the place that `address` was, or the fences before it. */
  private corresponds(address: number | undefined, now: number | undefined): boolean {
    if (address === undefined || now === undefined) return address === now;
    const { image } = this.before;
    const region = image.regionAt(address) ?? image.regionAt(address - 1);
    if (!region) return image.externals.get(address) === this.image.externals.get(now);
    const index = image.elf.sections.indexOf(region.section);
    const moved = this.image.regionOfSection.get(index)!;
    if (!region.executable) return address - region.start === now - moved.start;
    if (address === region.end) return now === moved.end || this.fenceEnds.get(now) === moved.end;
    if ([now, this.fenceEnds.get(now)].some((place) => this.inserted.get(address)?.includes(place!))) return true;
    const kept = rangeAt(this.byAddress, address);
    return kept !== undefined && now - kept.now.start === address - kept.start;
  }

  private sameRelocation(place: number, now: number, isOperand: boolean): boolean {
    const [old, moved] = [this.before.image.relocations.get(place), this.image.relocations.get(now)];
    if (!old || !moved) return old === moved;
    if (old.type !== moved.type || old.symbol!.name !== moved.symbol!.name) return false;
    const { image } = this.before;
    const isInCode = image.regionOfSection.get(old.symbol!.section ?? -1)?.executable;
    if (isOperand || !isInCode) return true;
    // An entry of a jump table is a distance from the table's start.
    const starts =
      old.type === R.pc32 || old.type === R.pc64 || old.type === R.plt32
        ? [place, this.job.program.references.startOf(place)]
        : [place];
    return starts.some((start) => this.corresponds(old.target - (place - start), moved.target - (place - start)));
  }

  private rawBytes(image: Image, { start, end }: Range): Buffer {
    const region = image.regionAt(start);
    return region ? region.section.bytes.subarray(start - region.start, end - region.start) : Buffer.alloc(0);
  }

  private sameInstruction(old: Instruction, moved: Instruction): boolean {
    const { form } = old;
    if (form.mnemonic !== moved.form.mnemonic) return false;
    if (!this.job.isHandWritten(old)) return isDirect(form) || form.length === moved.form.length;
    if (!this.corresponds(old.reference, moved.reference) && (isDirect(form) || this.isInCode(old.reference)))
      return false;
    if (isDirect(form)) return true;
    if (this.isInCode(old.constant) && !this.corresponds(old.constant, moved.constant)) return false;
    const bytes = [
      this.rawBytes(this.before.image, { start: old.address, end: old.next }),
      this.rawBytes(this.image, { start: moved.address, end: moved.next }),
    ];
    const distance = form.memory?.isRipRelative ? form.displacement!.offset : -4;
    return (
      form.length === moved.form.length &&
      bytes[0].every(
        (byte, at) =>
          (byte === bytes[1][at] || (at >= distance && at < distance + 4)) &&
          this.sameRelocation(old.address + at, moved.address + at, true),
      )
    );
  }

  private isInCode(address: number | undefined): boolean {
    return address !== undefined && (this.before.image.isCode(address) || this.before.image.isCode(address - 1));
  }

  private checkBytes({ start, end, now, statement }: Kept): void {
    const [old, moved] = [this.rawBytes(this.before.image, { start, end }), this.rawBytes(this.image, now)];
    const isFill = (bytes: Buffer): boolean => bytes.every((byte) => byte === 0x90 || byte === 0xcc);
    if (old.length !== moved.length && !(isFill(old) && isFill(moved))) this.fail(statement, DISTANCE);
    for (let at = 0; at < Math.min(old.length, moved.length); at++) {
      // An instruction that is written in several statements is checked from its first.
      if (this.before.covering(start + at)) continue;
      if (!this.sameRelocation(start + at, now.start + at, false)) this.fail(statement, DISTANCE);
      if (old[at] !== moved[at] && !rangeAt(this.tables, start + at)) this.fail(statement, DISTANCE);
    }
  }

  private checkKept(kept: Kept): void {
    const { start, end, now, statement } = kept;
    const region = this.before.image.regionAt(start);
    if (!region || statement.kind === 'padding' || DESCRIBES_CODE.test(region.name)) return;
    if (statement.kind !== 'instruction' && statement.isHandWritten) this.checkBytes(kept);
    for (let address = start; address < end && region.executable; address++) {
      const old = this.before.known(address);
      if (
        !old ||
        !(old.reached || (address === start && statement.kind === 'instruction' && !this.before.covering(address)))
      )
        continue;
      if (old.form.isPadding && statement.kind === 'data') continue;
      const place = now.start + address - start;
      if (!this.image.isCode(place) || !this.sameInstruction(old, this.after.at(place))) this.fail(statement, DISTANCE);
    }
  }

  /** A table of distances may change, so long as each entry leads to the same code. It can overflow. */
  private checkTables(): void {
    const { image } = this.before;
    for (const { start, end, size, signed, base } of this.tables) {
      for (let place = start; place < end && base !== 0; place += size) {
        const kept = rangeAt(this.byAddress, place);
        if (!kept?.statement.isHandWritten || image.relocations.has(place)) continue;
        const target = base + image.numberAt(place, size, signed)!;
        const distance = this.image.numberAt(kept.now.start + place - kept.start, size, signed)!;
        const bases = this.inserted.get(base) ?? [];
        if (!bases.some((now) => this.corresponds(target, now + distance))) this.fail(kept.statement, DISTANCE);
      }
    }
  }

  private checkSymbols(): void {
    const { image } = this.before;
    const symbolsOf = ({ elf }: Image): ReturnType<typeof readSymbols> =>
      elf.sections.flatMap((_, index) => readSymbols(elf, index));
    const moved = new Map(symbolsOf(this.image).map((symbol) => [symbol.name, symbol]));
    for (const { name, section, value, type, global } of symbolsOf(image)) {
      const region = image.regionOfSection.get(section ?? -1);
      const now = moved.get(name);
      if (type === SymbolType.section || name === '' || (section === undefined ? !global : !region?.executable))
        continue;
      const isSame = region
        ? now && this.corresponds(region.start + value, this.image.regionOfSection.get(section!)!.start + now.value)
        : now?.value === value;
      if (isSame) continue;
      const definition = this.job.source.statements.find(
        ({ text }) => /^\.(?:set|equ)|=/.test(text) && text.includes(name),
      );
      this.fail(definition, `the symbol '${name}' depends on a distance in the code, which the fences change`);
    }
  }

  run(): void {
    this.pair();
    this.byAddress = this.kept.filter(({ start, end }) => end > start).sort((a, b) => a.start - b.start);
    for (const kept of this.kept) this.checkKept(kept);
    for (const { original, now } of this.replaced) {
      const leads = ({ reference }: Instruction): boolean => this.corresponds(original.reference, reference);
      const isSymbolic = original.reference === undefined || !this.isInCode(original.reference);
      const isLost =
        original.form.memory?.isRipRelative && !this.before.image.relocations.has(original.next - 4) && isSymbolic;
      if (isLost || !(isSymbolic || this.after.sweep(now).some(leads))) this.fail(now.statement, DISTANCE);
    }
    this.checkTables();
    this.checkSymbols();
  }
}

/** `marked` is the edited source, assembled with marks. */
export function verifyEdits(job: Job, marked: Image): void {
  new Check(job, marked).run();
}

/** The marks must have changed nothing: they would, had a statement's bounds been misread. */
export function verifyMarks(job: Job, marked: Image, written: Image): void {
  const loaded = ({ regions }: Image): Image['regions'] =>
    regions.filter(({ name }) => name !== MARKS_SECTION && !/^\.(?:note\.gnu|eh_frame)/.test(name));
  const [ours, theirs] = [loaded(marked), loaded(written)];
  const different = theirs.find(
    ({ name, section }, index) => ours[index]?.name !== name || !ours[index].section.bytes.equals(section.bytes),
  );
  if (!different && ours.length === theirs.length) return;
  throw new MirfenceError(
    `cannot tell this file's statements apart as the assembler does, in section '${(different ?? ours.at(-1))!.name}'`,
    { file: job.source.options.name },
  );
}
