// Decides which executable bytes are code.
//
// The kinds of evidence are tried from the strongest down, and the search starts again whenever one gives new code.
// Each round judges all its candidates against the same state before it acts on any, so their order does not matter.
import { SymbolType } from '../../elf/elf.js';
import type { Range } from '../../elf/ranges.js';
import { IndirectBranches } from './indirect-branches.js';
import { isReadAsData, looksLikeCode } from '../analyses/address-uses.js';
import type { Module } from '../module/module.js';
import { Gaps } from './gaps.js';
import { isMadeByLinker, type Pointer } from '../module/code-pointers.js';
import { Traversal } from './traversal.js';

/** What the text that a file was assembled from says of its bytes. */
export interface Statements {
  /** The stretches that are written as instructions, in address order. */
  readonly instructions: readonly Range[];
  /** Whether the text was lifted from an object, and so has a compiler's tables without saying which they are. */
  readonly isLifted: boolean;
  isWrittenAsData(address: number): boolean;
}

/** Whether data holds it, or the linker will: an instruction's own operand is a mention instead. */
export function isStored({ code, image }: Module, pointer: Pointer): boolean {
  return !code.covering(pointer.place) || isMadeByLinker(image, pointer);
}

export class Discovery {
  readonly traversal: Traversal;
  readonly branches: IndirectBranches;
  readonly gaps: Gaps;
  /** The landing pads that no call leads to, as with -fnon-call-exceptions. The unwinder's return is their fence. */
  readonly pads: readonly number[];
  /** The exported labels that have no type to say whether they are on code. */
  readonly labels: readonly number[];
  /** Instructions that only the text shows to be such. */
  readonly stated: number[] = [];
  /** Addresses that are held, and are taken for data only because they do not decode well. */
  readonly rejected = new Set<number>();
  private candidates: number[];
  private mentionsSeen = 0;

  constructor(
    readonly module: Module,
    readonly statements: Statements | undefined,
  ) {
    const traversal = (this.traversal = new Traversal(module));
    this.branches = new IndirectBranches(traversal);
    this.gaps = new Gaps(traversal, this.branches);
    traversal.follow(module.starts.keys());
    this.pads = module.callSites
      .map(({ pad }) => pad)
      .filter((pad) => module.isOwn(pad) && !module.code.isReached(pad));
    traversal.follow(this.pads);
    this.labels = module.image.symbols
      .filter(({ type, exported, address }) => type === SymbolType.none && exported && module.isOwn(address))
      .map(({ address }) => address);
    const stored = module.pointers.filter((pointer) => isStored(module, pointer));
    this.candidates = [...this.labels, ...stored.map(({ target }) => target)];

    const followHeld = (): boolean => this.followHeld();
    const rounds = [
      followHeld,
      () => this.branches.resolve(),
      () => this.gaps.explain(followHeld),
      () => this.branches.widen(this.gaps.dead),
      () => this.followStatements(),
    ];
    while (rounds.some((round) => round()));
    traversal.finish();
  }

  /** An address that the program holds is code if it is not read as data, and decodes well. */
  private followHeld(): boolean {
    const { traversal, module } = this;
    const { code } = module;
    const mentions = traversal.mentions.slice(this.mentionsSeen);
    this.mentionsSeen = traversal.mentions.length;
    const read = mentions.filter((mention) => !code.covering(mention.target) && isReadAsData(code, mention));
    for (const { target } of read) {
      traversal.data.add(target);
      this.rejected.delete(target);
    }
    const held = [...this.candidates, ...mentions.flatMap(({ target, isAccess }) => (isAccess ? [] : [target]))];
    const open = [...new Set(held)].filter((address) => !code.covering(address) && !traversal.data.has(address));
    // One that is out of step with the sweep may turn out to lie inside an instruction of another.
    const inStep = open.filter((address) => code.isBoundary(address));
    const tried = inStep.length > 0 ? inStep : open;
    this.candidates = inStep.length > 0 ? open.filter((address) => !code.isBoundary(address)) : [];
    const isCode = tried.map((address) =>
      looksLikeCode(traversal, address, { isInsideFunction: module.functions.at(address)!.isSized }),
    );
    for (const address of tried.filter((_, index) => !isCode[index])) {
      traversal.data.add(address);
      this.rejected.add(address);
    }
    traversal.follow(
      tried.filter((_, index) => isCode[index]),
      true,
    );
    for (const address of held) if (code.isReached(address)) this.branches.addHeld(address);
    return tried.length > 0;
  }

  /**
   * The stretches of instructions in the text that are not reached. Those that are read as data are left out of the
   * code.
   */
  unreachedStatements(): { start: number; isData: boolean }[] {
    const { code } = this.module;
    const stretches: { start: number; isData: boolean }[] = [];
    let end = -1;
    for (const statement of this.statements?.instructions ?? []) {
      if (code.covering(statement.start) || !this.module.isOwn(statement.start)) continue;
      if (statement.start !== end && code.at(statement.start).form.isPadding) continue;
      if (statement.start !== end) stretches.push({ start: statement.start, isData: false });
      end = statement.end;
      for (let address = statement.start; address < end; address++)
        stretches.at(-1)!.isData ||= this.traversal.data.has(address) && !this.rejected.has(address);
    }
    return stretches;
  }

  private followStatements(): boolean {
    const roots = this.unreachedStatements().flatMap(({ start, isData }) => (isData ? [] : [start]));
    this.stated.push(...roots);
    return this.traversal.follow(roots);
  }
}
