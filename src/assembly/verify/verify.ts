// Checks that the edited code is the original plus its insertions: every instruction and every byte of data is still
// there, and every reference still leads to what it led to. It compares two objects, and trusts no edit.
import { allSymbols, SymbolType } from '../../elf/elf.js';
import type { Image } from '../../elf/image.js';
import type { Range } from '../../elf/ranges.js';
import { isDirect, isUnknown } from '../../binary/decode/form.js';
import { isPcRelative, LONGEST_HOLE } from '../../binary/module/code-pointers.js';
import { Disassembly } from '../../binary/module/disassembly.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { MirfenceError } from '../../support/diagnostics.js';
import { DESCRIBES_CODE, Distances } from './label-distances.js';
import type { Job } from '../unit/job.js';
import { checkDeadCode } from './layout-assumptions.js';
import type { ExcludedRange } from '../unit/excluded-ranges.js';
import { MARKERS_SECTION } from '../text/markers.js';
import { DISTANCE, type Kept, type AddressMap } from '../edit/address-map.js';
import type { ComputedJumps } from '../computed-jumps/computed-jumps.js';
import { mayNameCode, unknownFormsIn } from '../unit/unknown-instructions.js';

const MAY_FEED_SLOTS =
  "this distance changes, and could be the offset of this file's branch into slots, which takes old ones; move one of the two to another file";

class Check {
  private readonly job: Job;
  private readonly image: Image;
  private readonly before: Disassembly;
  private readonly after: Disassembly;
  private readonly distances: Distances;
  /** What the entry at each place of a jump's table is a distance from. */
  private readonly bases = new Map<number, number>();

  constructor(
    private readonly addressMap: AddressMap,
    private readonly computedJumps: ComputedJumps,
  ) {
    this.job = addressMap.job;
    this.image = addressMap.image;
    this.before = this.job.program.code;
    this.after = new Disassembly(this.image, this.before.decoder, unknownFormsIn(this.image, this.job.source));
    this.distances = new Distances(addressMap);
    for (const [{ base }, entries] of this.job.program.tables)
      for (const place of entries.keys()) this.bases.set(place, base);
  }

  /** What a distance that is stored here may be from. */
  private basesOf(place: number): number[] {
    const { references } = this.job.program;
    if (this.bases.has(place)) return [this.bases.get(place)!];
    return [
      place,
      references.boundaryBefore(place),
      ...references.within({ start: place - 4 * LONGEST_HOLE, end: place }),
    ];
  }

  private sameRelocation(place: number, now: number, isOperand: boolean): boolean {
    const [old, moved] = [this.before.image.relocations.get(place), this.image.relocations.get(now)];
    if (!old || !moved) return old === moved;
    if (old.type !== moved.type || old.symbol!.name !== moved.symbol!.name) return false;
    const { image } = this.before;
    const isInCode = image.regionOfSection.get(old.symbol!.section ?? -1)?.executable;
    if (isOperand || !isInCode) return true;
    const starts = isPcRelative(old.type) ? this.basesOf(place) : [place];
    return starts.some((start) =>
      this.addressMap.corresponds(old.target - (place - start), moved.target - (place - start)),
    );
  }

  private rawBytes(image: Image, { start, end }: Range): Buffer {
    const region = image.regionAt(start);
    return region ? region.section.bytes.subarray(start - region.start, end - region.start) : Buffer.alloc(0);
  }

  private sameInstruction(old: Instruction, moved: Instruction): boolean {
    const { form } = old;
    if (form.mnemonic !== moved.form.mnemonic) return false;
    // The second has a warning, which fails --strict.
    if (!this.job.isHandWritten(old) || (isUnknown(form) && mayNameCode(this.job, old)))
      return isDirect(form) || form.length === moved.form.length;
    if (
      !this.addressMap.corresponds(old.reference, moved.reference) &&
      (isDirect(form) || this.isInCode(old.reference))
    )
      return false;
    if (isDirect(form)) return true;
    if (this.reckonsPastItsSection(old)) return false;
    if (this.isInCode(old.constant) && !this.addressMap.corresponds(old.constant, moved.constant)) return false;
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

  /** As a trampoline does that reads the page after its own. Nothing there has a label, and the fences move this one. */
  private reckonsPastItsSection(old: Instruction): boolean {
    const { address, form, reference } = old;
    const { edits, fenceSites } = this.job;
    const isResolved =
      form.memory?.isRipRelative && !this.before.image.relocations.has(address + form.displacement!.offset);
    if (!isResolved || this.isInCode(reference) || edits.isEmpty || edits.isExcluded(address)) return false;
    const { kind, text } = fenceSites.statementOf(old)!;
    return kind === 'data' || !(text.match(/[\w.$\\]+/g) ?? []).some((name) => this.distances.isLabel(name));
  }

  /** Padding and short branches can change with no edit. */
  private checkExcludedRange({ name, start, end }: ExcludedRange): void {
    const { job, addressMap } = this;
    const offset = addressMap.keptAt(start)!.now.start - addressMap.keptAt(start)!.start;
    for (const statementRange of job.statementRanges.overlapping({ start, end })) {
      const kept = addressMap.keptAt(statementRange.start)!;
      if (kept.now.start - kept.start === offset && kept.now.size === kept.end - kept.start) continue;
      const remedy = 'align its start as strictly as anything in it, and leave what its short branches go to as well';
      const message = `cannot keep '${name}' byte for byte, since the size of this or the padding before it changes; ${remedy}`;
      throw new MirfenceError(message, job.locate(statementRange.start));
    }
  }

  private isInCode(address: number | undefined): boolean {
    return address !== undefined && (this.before.image.isCode(address) || this.before.image.isCode(address - 1));
  }

  private checkBytes({ start, end, now, statementRange: { statement } }: Kept): void {
    const [old, moved] = [this.rawBytes(this.before.image, { start, end }), this.rawBytes(this.image, now)];
    const isFill = (bytes: Buffer): boolean => bytes.every((byte) => byte === 0x90 || byte === 0xcc);
    if (old.length !== moved.length && !(isFill(old) && isFill(moved))) this.addressMap.fail(statement, DISTANCE);
    let isOfLabels: boolean | undefined;
    for (let at = 0; at < Math.min(old.length, moved.length); at++) {
      // An instruction that is written in several statements is checked from its first.
      if (this.job.program.cfg.covering(start + at)) continue;
      if (!this.sameRelocation(start + at, now.start + at, false)) this.addressMap.fail(statement, DISTANCE);
      if (old[at] === moved[at] || this.distances.tableOf(start + at)) continue;
      if (!(isOfLabels ??= this.distances.isOfLabels(statement))) this.addressMap.fail(statement, DISTANCE);
      if (this.computedJumps.mapped.size > 0) this.addressMap.fail(statement, MAY_FEED_SLOTS);
    }
  }

  private checkKept(kept: Kept): void {
    const {
      start,
      end,
      now,
      statementRange: { statement },
    } = kept;
    const region = this.before.image.regionAt(start);
    if (!region || statement.kind === 'padding' || DESCRIBES_CODE.test(region.name)) return;
    if (statement.kind !== 'instruction' && statement.isHandWritten) this.checkBytes(kept);
    for (let address = start; address < end && region.executable; address++) {
      const old = this.before.cached(address);
      if (
        !old ||
        !(
          this.job.program.cfg.has(address) ||
          (address === start && statement.kind === 'instruction' && !this.job.program.cfg.covering(address))
        )
      )
        continue;
      if (old.form.isPadding && statement.kind === 'data') continue;
      const place = now.start + address - start;
      if (!this.image.isCode(place) || !this.sameInstruction(old, this.after.at(place)))
        this.addressMap.fail(statement, DISTANCE);
    }
  }

  private checkSymbols(): void {
    const { image } = this.before;
    const moved = new Map(allSymbols(this.image.elf).map((symbol) => [symbol.name, symbol]));
    for (const { name, section, value, type, global } of allSymbols(image.elf)) {
      const region = image.regionOfSection.get(section ?? -1);
      const now = moved.get(name);
      if (type === SymbolType.section || name === '' || (section === undefined ? !global : !region?.executable))
        continue;
      const isSame = region
        ? now &&
          this.addressMap.corresponds(
            region.start + value,
            (this.image.regionOfSection.get(now.section ?? -1)?.start ?? NaN) + now.value,
          )
        : now?.value === value;
      if (isSame) continue;
      const definition = this.job.source.statements.find(
        ({ text }) => /^\.(?:set|equ)|=/.test(text) && text.includes(name),
      );
      const cause = `the symbol '${name}' depends on a distance in the code, which the fences change; compute it another way`;
      this.job.attempt(() => this.addressMap.fail(definition, cause));
    }
  }

  run(): void {
    const { resolutions } = this.job.program;
    this.distances.check(
      new Set([...this.computedJumps.mapped.keys()].flatMap((branch) => resolutions.get(branch)!.tables)),
    );
    for (const kept of this.addressMap.kept) this.job.attempt(() => this.checkKept(kept));
    for (const excluded of this.job.excluded) this.job.attempt(() => this.checkExcludedRange(excluded));
    this.computedJumps.check(this.addressMap, this.after);
    for (const { original, now } of this.addressMap.replaced) {
      const leads = ({ reference }: Instruction): boolean => this.addressMap.corresponds(original.reference, reference);
      const isSymbolic = original.reference === undefined || !this.isInCode(original.reference);
      const isLost =
        original.form.memory?.isRipRelative && !this.before.image.relocations.has(original.next - 4) && isSymbolic;
      if (isLost || !(isSymbolic || this.after.sweep(now).some(leads)))
        this.job.attempt(() => this.addressMap.fail(now.statement, DISTANCE));
    }
    this.checkSymbols();
  }
}

/** What fails is refused through the job. */
export function verifyEdits(addressMap: AddressMap, computedJumps: ComputedJumps): void {
  new Check(addressMap, computedJumps).run();
  checkDeadCode(addressMap, computedJumps);
}

/** The marks must have changed nothing: they would, had a statement's bounds been misread. */
export function verifyMarkers(job: Job, marked: Image, written: Image): void {
  const loaded = ({ regions }: Image): Image['regions'] =>
    regions.filter(({ name }) => name !== MARKERS_SECTION && !/^\.(?:note\.gnu|eh_frame)/.test(name));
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
