// Records how control can come to each address-taken instruction. entries.ts gathers the evidence.
import { SectionType } from '../../elf/elf.js';
import { getOrAdd } from '../../support/maps.js';
import type { BinaryFunction } from '../module/functions.js';
import type { Discovery } from './discovery.js';
import type { Reach } from './table-escape.js';

/** A place where code is entered other than by a direct edge, or by an indirect jump of the same function. */
export interface Entry {
  /** Whether code that the file does not show can come here. If not, its callers answer for what they pass. */
  readonly exposed: boolean;
  /** Whether any indirect branch can come here. */
  readonly isAddressTaken: boolean;
  /** Whether some indirect branch is seen to. If not, its address may be taken only to name the instruction. */
  readonly isBranchedTo: boolean;
  /** Whether it is taken for code only because it decodes like code. */
  readonly guessed: boolean;
}

type GrowingEntry = { -readonly [Field in Exclude<keyof Entry, 'isBranchedTo'>]: boolean };

/** Whether it is a static program at a fixed address, which has no library beside it and no caller. */
function isWholeProgram({ image, names }: Discovery): boolean {
  const { fixedAddresses, sections, entry } = image.elf;
  const isStatic = fixedAddresses && sections.every(({ type }) => type !== SectionType.dynamic);
  return isStatic && names.at(entry) === '_start';
}

export class EntryTable {
  readonly entries = new Map<number, GrowingEntry>();
  /** What the indirect jumps of each function may go to. */
  readonly labels = new Map<BinaryFunction, Set<number>>();
  readonly pinned = new Set<number>();
  readonly encluLabels = new Set<number>();
  /** Where some indirect branch is seen to go. */
  readonly branchedTo = new Set<number>();
  private readonly isWholeProgram: boolean;

  constructor(private readonly discovery: Discovery) {
    this.isWholeProgram = isWholeProgram(discovery);
  }

  /** Makes the address an entry if it is not one yet, and returns its record to be added to. */
  addEntry(address: number): GrowingEntry {
    const guessed = this.discovery.notes.guessed.has(address);
    return getOrAdd(this.entries, address, () => ({ exposed: false, isAddressTaken: false, guessed }));
  }

  /**
   * Whether the address labels an enclave instruction in the middle of a function. No calling convention enters such an
   * instruction, which takes its leaf in %eax. An SDK exports the label so that its fault handler can recognise it.
   */
  private isEncluLabel(address: number): boolean {
    const { code, cfg, functionEntries } = this.discovery;
    const instruction = code.at(address);
    const { operation } = instruction.form;
    if ((operation !== 'enclu' && operation !== 'privileged-enclave') || functionEntries.has(address)) return false;
    return cfg.directPredecessors(instruction).some(({ next }) => next === address);
  }

  /** Records that other files know the address. */
  expose(address: number, { isAddressTaken }: { isAddressTaken: boolean }): void {
    const entry = this.addEntry(address);
    const isEncluLabel = this.isEncluLabel(address);
    if (isEncluLabel) this.encluLabels.add(address);
    else entry.exposed = true;
    entry.isAddressTaken ||= isAddressTaken || isEncluLabel;
  }

  /** Records that the indirect jumps of `fn` may go to the address. */
  addLabel(address: number, fn: BinaryFunction = this.discovery.functions.at(address)!): void {
    getOrAdd(this.labels, fn, () => new Set()).add(address);
  }

  /**
   * At a fixed address, many a number looks like a label. In a whole program, only the file's own branches can go into the
   * middle of a function, and those are checked, so such a label need not be exposed.
   */
  private isOnlyForThisFile(address: number): boolean {
    if (!this.isWholeProgram) return false;
    const { functions, functionEntries } = this.discovery;
    const { isCode, isSized } = functions.at(address)!;
    return isCode && isSized && !functionEntries.has(address) && !this.isEncluLabel(address);
  }

  /** Records an address-taken label. If more than the jumps of its own function can reach it, it is an entry too. */
  addTarget(address: number, reach: Reach, fn?: BinaryFunction): void {
    this.addLabel(address, fn);
    if (reach === 'own') return;
    if (reach === 'anyone' && !this.isOnlyForThisFile(address)) this.expose(address, { isAddressTaken: true });
    else this.addEntry(address).isAddressTaken = true;
  }

  /** The entries so far, as values. An address that a branch is seen to go to is no longer a guess. */
  snapshot(): Map<number, Entry> {
    const entries = new Map<number, Entry>();
    for (const [address, { exposed, isAddressTaken, guessed }] of this.entries) {
      const isBranchedTo = this.branchedTo.has(address);
      entries.set(address, { exposed, isAddressTaken, isBranchedTo, guessed: guessed && !isBranchedTo });
    }
    return entries;
  }
}
