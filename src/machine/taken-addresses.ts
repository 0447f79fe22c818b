// Decides what each address in code that the program holds is: data, a label of its own function, the handler of a
// fault, or a place that a call through a pointer can enter.
import type { Instruction } from './code.js';
import type { Explorer } from './explore.js';
import { isCall, isDirect } from './forms.js';
import type { BinaryFunction } from './functions.js';
import { isAccessedAsMemory } from './origins.js';
import { isMadeByLinker, isSideTable, type Pointer } from './pointers.js';

/** Tables whose entries pair an instruction with where it goes on a fault, or once it is patched. */
const PAIRS = /ex_?table|fixup|jump_table|fault/;

/** Speculative load hardening compares a return address with the label after its call, from this near. */
const NEAR_CALL = 64;

export class TakenAddresses {
  /** Instructions that a table names, or whose bytes are accessed, and which must therefore stay at their labels. */
  readonly identified = new Set<number>();
  private takersSeen = 0;
  private readonly candidates: { target: number; owner: BinaryFunction | undefined }[] = [];
  private readonly ownLabels = new Map<BinaryFunction, number[]>();

  constructor(
    private readonly explorer: Explorer,
    private pointers: readonly Pointer[],
  ) {}

  addHandler(instruction: number, handler: number): void {
    const { explorer } = this;
    if (!explorer.isOwn(instruction) || !explorer.isOwn(handler)) return;
    const faulting = explorer.code.at(instruction);
    faulting.handler = handler;
    explorer.reach(handler).addPredecessor(faulting);
    this.identified.add(instruction);
  }

  /** Notes the data that the code reached so far accesses. */
  findData(): void {
    const { explorer } = this;
    while (this.takersSeen < explorer.takers.length) {
      const taker = explorer.takers[this.takersSeen++];
      const { form, reference, constant } = taker;
      if (reference !== undefined && !isDirect(form)) this.noteOperand(taker, reference, form.memory!.size > 0);
      if (constant !== undefined) this.noteOperand(taker, constant, false);
    }
  }

  /** Runs until no newly found code takes another address. */
  follow(): void {
    const { explorer } = this;
    this.findData();
    this.followPointers();
    for (this.findData(); this.candidates.length > 0; this.findData()) {
      const { target, owner } = this.candidates.pop()!;
      this.classify(target, owner);
      explorer.settle();
    }
    for (const [fn, labels] of this.ownLabels) {
      for (const jump of explorer.jumpsOf(fn)) if (jump.exit) explorer.addJumps(jump, labels);
    }
  }

  private noteOperand(taker: Instruction, target: number, isAccessed: boolean): void {
    const { code, functions, entries, dataStarts } = this.explorer;
    if (!this.explorer.isOwn(target) || target === taker.address) return;
    const previous = code.covering(target - 1);
    if (
      previous?.runsOn &&
      isCall(previous.form) &&
      previous.next === target &&
      Math.abs(target - taker.address) < NEAR_CALL
    ) {
      if (functions.at(target) === functions.at(taker.address) && !entries.has(target)) return;
    }
    const isData = isAccessed || (!entries.has(target) && isAccessedAsMemory(code, taker));
    const instruction = code.covering(target);
    if (isData && instruction) this.identified.add(instruction.address);
    if (isData && !instruction) dataStarts.add(target);
    else if (!isAccessed) this.candidates.push({ target, owner: functions.at(taker.address) });
  }

  private followPointers(): void {
    const { code, references, entries } = this.explorer;
    const { image } = code;
    let unpaired: number | undefined;
    for (const pointer of this.pointers) {
      const { place, target } = pointer;
      const region = image.regionAt(place)!;
      if (!this.explorer.isOwn(target) || (code.covering(place) && !isMadeByLinker(image, pointer))) continue;
      if (PAIRS.test(region.name) && unpaired !== undefined) {
        this.addHandler(unpaired, target);
        this.explorer.settle();
        unpaired = undefined;
      } else if (isSideTable(region) && code.covering(target)) {
        unpaired = PAIRS.test(region.name) ? target : undefined;
        this.identified.add(code.covering(target)!.address);
        if (entries.has(target)) this.candidates.push({ target, owner: undefined });
      } else {
        this.candidates.push({ target, owner: references.ownerOf(place) });
      }
    }
    this.pointers = [];
  }

  private classify(target: number, owner: BinaryFunction | undefined): void {
    const { explorer } = this;
    const { code, functions, dataStarts } = explorer;
    const isKnown = code.isReached(target);
    if (!isKnown && code.covering(target)) return void this.identified.add(code.covering(target)!.address);
    if (!isKnown && !explorer.looksLikeCode(target)) return void dataStarts.add(target);
    const fn = functions.at(target)!;
    const jumps = owner === fn && !explorer.entries.has(target) ? explorer.jumpsOf(fn) : [];
    if (jumps.some((jump) => jump.exit !== undefined || jump.jumps.includes(target))) {
      if (!this.ownLabels.has(fn)) this.ownLabels.set(fn, []);
      this.ownLabels.get(fn)!.push(target);
      if (!isKnown)
        explorer.addJumps(
          jumps.find(({ exit }) => exit)!,
          [target],
        );
      return;
    }
    Object.assign(explorer.enter(target, !isKnown), { exposed: true, isAddressTaken: true });
  }
}
