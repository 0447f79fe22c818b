// Decides which code may be moved. Fences move instructions, and a program can count on where its instructions are.
//
// THE RULE: code is laid out freely only where every use of its addresses is known to be safe. Anywhere else, each address
// that the program can compute keeps its meaning, or traps. If neither can be arranged, the input is refused.
//
// Question: for each executable section, is every use of an address in it a direct branch, unwind or debug data, or one of
// those that safe-uses.ts lists?
//
//   leaq  slots(%rip), %rax
//   addq  %rcx, %rax                  not on the list, so the section keeps its layout
//   jmpq  *%rax
//
// Guarantee: a section with any other use is reported. So is one with code or data that nothing refers to, since only
// arithmetic can lead there, perhaps in another file. lift/kept-layout.ts then keeps its old addresses valid. A false alarm
// costs only time and space, which is why the test can be coarse. What it takes on trust is in docs/moving-code.md.
import type { Region } from '../../elf/image.js';
import { sortedNumbers, within, type Range } from '../../elf/ranges.js';
import { isUnknown } from '../decode/form.js';
import { startOf } from '../module/functions.js';
import { isInitOrFini } from '../../binary/module/functions.js';
import type { Instruction } from '../module/instruction.js';
import type { Program } from '../program.js';
import { gatherEvidence } from './evidence.js';
import { findBiases } from './offset-bases.js';
import { mayBeHandWritten, type Origin } from './origin.js';
import { referencesToCode, type Reference } from './references.js';
import { findReturnAddressUses } from './return-addresses.js';
import { AMBIGUOUS_LABEL, HOLDS_DATA, isReturnAddress, LABEL_IS_TAKEN, SafeUses, type Verdict } from './safe-uses.js';

/** A use of an address that is not known to be safe. */
export interface UnsafeUse {
  /** Where to point the user to. */
  readonly address: number;
  /** It completes the sentence "The section keeps its layout, since ...". */
  readonly reason: string;
}

export interface LayoutFreedom {
  /** The sections that must keep their old layout, each with the first use that shows it. */
  readonly kept: ReadonlyMap<Region, UnsafeUse>;
  /** What no layout can keep working. Each `reason` here is a sentence of its own. */
  readonly refused: readonly UnsafeUse[];
  /** Every use of an address in code. */
  readonly references: readonly Reference[];
  /** For the place of each offset to code whose base is known, how far that base lies before it. */
  readonly biases: ReadonlyMap<number, number>;
  /** The addresses that serve to name an instruction, and so must move with it even if the layout is kept. */
  readonly instructionNames: ReadonlySet<number>;
  /** The addresses that the program may compute from. Each must stay the old one, even if --leave covers it. */
  readonly bases: ReadonlySet<number>;
}

const ADJUSTS_RETURN =
  'it counts on the instructions after its call, by moving its return address or reading through that, and fences change those';

const FALLS_THROUGH = 'its section would have to keep its layout, but the linker joins it to the code around it';

/** A notice such as a copyright, which nothing reads. */
const NOTICE = /^[ -~\t\n]{8,}\0*$/;
const ZEROS = /^\0*$/;
const LONGEST_FILLER = 15;

class LayoutAnalysis implements LayoutFreedom {
  readonly kept = new Map<Region, UnsafeUse>();
  readonly refused: UnsafeUse[] = [];
  readonly instructionNames = new Set<number>();
  readonly bases = new Set<number>();
  readonly biases: ReadonlyMap<number, number>;
  readonly references: readonly Reference[];

  constructor(
    private readonly program: Program,
    private readonly origin: Origin,
  ) {
    this.references = referencesToCode(program);
    this.biases = findBiases(program, this.references);
  }

  private keep(section: Region, address: number, reason: string): void {
    if (!this.kept.has(section)) this.kept.set(section, { address, reason });
  }

  /** NOPs that are there to be patched stay next to the function that follows them, so its entry moves with them. */
  private tieToInstruction(address: number): void {
    const { code, functionEntries } = this.program;
    this.instructionNames.add(address);
    let next = address;
    while (code.isOwn(next) && !functionEntries.has(next) && code.at(next).form.operation === 'nop')
      next = code.at(next).next;
    if (functionEntries.has(next)) this.instructionNames.add(next);
  }

  /** Acts on the verdict for a use at `place` of the address `target`. */
  private record(verdict: Verdict, section: Region, place: number, target: number): void {
    if (verdict.kind === 'names-instruction') this.tieToInstruction(target);
    if (verdict.kind === 'keep') {
      this.keep(section, place, verdict.reason);
      // Where nothing is seen to be computed from a label, it may still move with its instruction.
      if (verdict !== LABEL_IS_TAKEN) this.bases.add(target);
    }
    if (verdict.kind === 'refuse') {
      const address = this.program.cfg.has(place) ? place : target;
      this.refused.push({ address, reason: verdict.reason });
    }
  }

  /** The address that the reference names, or NaN for an offset whose base is not known. */
  private targetOf({ kind, place, target }: Reference): number {
    return kind === 'offset' ? target - (this.biases.get(place) ?? NaN) : target;
  }

  /** Whether moving the byte is this analysis's concern. A compiler's own text refers to everything by label. */
  private isAtRisk(address: number): boolean {
    return mayBeHandWritten(this.origin, address) && !this.origin.isExcluded(address);
  }

  /**
   * Whether the bytes are no data that a program would read: a notice, or a little filler. Speculative load hardening also
   * puts its check of a return address after a call that does not return, where it passes for data that refers to itself.
   */
  private isInert(run: Range): boolean {
    const { program } = this;
    const text = program.image.bytesIn(run).toString('latin1');
    if (NOTICE.test(text)) return true;
    const instructions = (): Instruction[] => program.code.sweep(run);
    if (text.length <= LONGEST_FILLER && (ZEROS.test(text) || instructions().every(({ form }) => form.isPadding)))
      return true;
    return isReturnAddress(program, run.start) && instructions().some(({ reference }) => reference === run.start);
  }

  /** The data that may be reached from the address of something else. In text, that is what has no reference of its own. */
  private dataAtRisk(): Range[] {
    const { program, origin } = this;
    const exported = program.image.symbols.filter((symbol) => symbol.exported).map(({ address }) => address);
    const named = sortedNumbers([...this.references.map(({ target }) => target || 0), ...exported]);
    const hasOwnLabel = (run: Range): boolean => origin.text !== undefined && within(named, run).length > 0;
    return origin.data.filter((run) => this.isAtRisk(run.start) && !hasOwnLabel(run) && !this.isInert(run));
  }

  /**
   * Whether unreferenced code is there by a tool's habit: a lone trap or return, what follows a call that never returns, or
   * the jump with which GNU as opens long padding.
   */
  private isLeftOver({ address, form, reference, next }: Instruction): boolean {
    const { program } = this;
    if (form.control === 'trap' || form.control === 'return' || isReturnAddress(program, address)) return true;
    const skipsForward = form.control === 'jump' && reference! > next && program.image.isCode(reference! - 1);
    return skipsForward && program.code.sweep({ start: next, end: reference! }).every((each) => each.form.isPadding);
  }

  /** The code that nothing refers to, not even a symbol. What follows bytes that are not understood may be reached from those. */
  private unreferencedCode(): number[] {
    const { code, cfg, image, functions, undecodable, deadCode, strayCode } = this.program;
    const unreadable = new Set(undecodable.map(({ address }) => functions.at(address)));
    const labelled = new Set(image.symbols.filter(({ name }) => name !== '').map(({ address }) => address));
    return [...deadCode, ...strayCode].filter((address) => {
      const instruction = code.at(address);
      const previous = cfg.covering(address - 1);
      const followsUnknown = unreadable.has(functions.at(address)) || (previous && isUnknown(previous.form));
      const isReached = cfg.directPredecessors(instruction).length > 0 || followsUnknown;
      return !isReached && !labelled.has(address) && this.isAtRisk(address) && !this.isLeftOver(instruction);
    });
  }

  /** A branch to an address plus a number depends on its base's layout. In text, a table of labels does not. */
  private checkBranches(unreferenced: readonly number[]): void {
    const { origin } = this;
    const { image, resolutions } = this.program;
    for (const [{ address }, { dependsOnLayout, layoutBases, tables }] of resolutions) {
      const ofNumbers = tables.filter((table) => image.isCode(table.base) && (origin.text?.isLiteral(table) ?? true));
      const bases = [...layoutBases, ...ofNumbers.map(({ base }) => base)];
      if (dependsOnLayout && bases.length === 0) bases.push(address);
      for (const base of bases.filter((each) => mayBeHandWritten(origin, each) || mayBeHandWritten(origin, address))) {
        const section = image.regionAt(base)!;
        // Excluded code moves as a whole, which is enough unless there may be slots outside it.
        if (origin.isExcluded(base) && !unreferenced.some((each) => image.regionAt(each) === section)) continue;
        this.keep(section, address, 'a branch computes its target from an address in it');
        this.bases.add(base);
      }
    }
  }

  private checkReferences(uses: SafeUses): void {
    const { origin } = this;
    for (const reference of this.references) {
      const { place, section } = reference;
      const target = this.targetOf(reference);
      const isCompilersOwn = !mayBeHandWritten(origin, place) && !mayBeHandWritten(origin, target);
      if (isCompilersOwn) continue;
      const verdict = uses.ofReference(reference, target);
      // Excluded code moves as a whole. But the address of data, less a bias, may land in it by chance.
      const isBiased = verdict === HOLDS_DATA && this.program.cfg.covering(target) && !origin.isExcluded(place);
      if (isBiased || !origin.isExcluded(target)) this.record(verdict, section, place, target);
    }
  }

  private checkSymbols(uses: SafeUses): void {
    const { image } = this.program;
    for (const symbol of image.symbols) {
      const { address } = symbol;
      const section = image.regionOfSection.get(symbol.section!)!;
      if (!section.executable || this.origin.isExcluded(address) || this.instructionNames.has(address)) continue;
      const verdict = uses.ofSymbol(symbol);
      this.record(verdict, section, address, address);
      // A range of instructions needs both of its ends in the moved code.
      const before = this.program.functions.at(address - 1);
      if (verdict.kind === 'names-instruction' && symbol.exported && before?.isCode)
        this.instructionNames.add(startOf(before));
    }
  }

  /**
   * Such a use is safe only if --leave covers it, and all that calls it here. The exception is libgcc's `__morestack`, which
   * steps over the `ret` after its call. No fence ever goes into that sequence: see assembly/edit/fence-sites.ts.
   */
  private checkReturnAddresses(): void {
    const { origin } = this;
    const { image, functions } = this.program;
    const routines = [...this.program.routines.values()];
    const handWritten = routines.filter(({ code }) => code.some(({ address }) => mayBeHandWritten(origin, address)));
    const hasSplitStack = image.elf.sections.some(({ name }) => name === '.note.GNU-split-stack');
    for (const use of findReturnAddressUses(this.program, handWritten)) {
      if (hasSplitStack && functions.at(use.address)?.name.startsWith('__morestack')) continue;
      const callers = routines.filter(({ code }) => code.includes(use)).flatMap((routine) => [...routine.callers]);
      const isLeftAlone = origin.isExcluded(use.address) && callers.every(({ entry }) => origin.isExcluded(entry));
      if (!isLeftAlone) this.refused.push({ address: use.address, reason: ADJUSTS_RETURN });
    }
  }

  /** Refuses what keeping a layout would break: an address that has to be both the old and the new, or a piece of `.init`. */
  private checkKeptSections(): void {
    for (const address of this.instructionNames)
      if (this.bases.has(address) && this.program.cfg.has(address)) this.refused.push({ ...AMBIGUOUS_LABEL, address });
    for (const [section, { address }] of this.kept)
      if (isInitOrFini(section)) this.refused.push({ address, reason: FALLS_THROUGH });
  }

  /** The checks that can name a use come first, since a section is reported with the first reason found. */
  run(): this {
    const { program, origin } = this;
    const sectionAt = (address: number): Region => program.image.regionAt(address)!;
    const data = this.dataAtRisk().map(({ start }) => start);
    const unreferenced = this.unreferencedCode();
    const evidence = gatherEvidence(program, origin, this.references, unreferenced);
    const uses = new SafeUses(program, origin, evidence, this.biases, new Set(data.map(sectionAt)));

    this.checkBranches(unreferenced);
    this.checkReferences(uses);
    this.checkSymbols(uses);
    const dataReason = origin.text ? 'it has data that nothing refers to' : 'it holds data';
    for (const address of data) this.keep(sectionAt(address), address, dataReason);
    for (const address of unreferenced) this.keep(sectionAt(address), address, 'it has code that nothing refers to');
    this.checkKeptSections();
    this.checkReturnAddresses();
    return this;
  }
}

/** `program` must be of a relocatable object. */
export function analyseLayout(program: Program, origin: Origin): LayoutFreedom {
  return new LayoutAnalysis(program, origin).run();
}
