// Accounts for the executable bytes that nothing is seen to lead to: as padding, data, dead code, or not understood.
import { firstAtLeast, sortedNumbers, type Range } from '../../elf/ranges.js';
import type { IndirectBranches } from './indirect-branches.js';
import type { Instruction } from '../module/disassembly.js';
import { looksLikeCode } from '../analyses/address-uses.js';
import type { BinaryFunction } from '../module/functions.js';
import type { Traversal } from './traversal.js';

/** A function may have this much data ahead of its entry: LLVM's prefix data. */
const LONGEST_PREFIX = 64;

/** What -fsanitize=function opens its prefix data with. */
const SANITIZER_PREFIX = 0xc105cafe;

/** Long enough not to be instructions that happen to be printable. */
const TEXT = /^[ -~\t\n]{8,}\0+/;
const MAY_BE_TEXT = /^[ -~\t\n]{8}/;

/** How far one part of a function has been accounted for. */
interface Scan {
  readonly fn: BinaryFunction;
  readonly end: number;
  address: number;
  /** The last reached instruction, while only padding has come since. */
  previous?: Instruction;
}

export class Gaps {
  /** Bytes that nothing explains. */
  unknown: Range[] = [];
  /** Code inside a function to which nothing is seen to lead. */
  readonly dead = new Set<number>();
  /** Code outside any function that is known. */
  readonly stray = new Set<number>();
  private dataStarts: number[] = [];
  private undecodable = new Set<BinaryFunction | undefined>();
  private hasJumps = new Map<BinaryFunction, boolean>();

  constructor(
    private readonly traversal: Traversal,
    private readonly branches: IndirectBranches,
  ) {}

  /** Each round finds the next code in every function. `followHeld` is run between them. Gives whether any was found. */
  explain(followHeld: () => boolean): boolean {
    const { traversal } = this;
    const { functions } = traversal.module;
    this.unknown = [];
    this.hasJumps = new Map();
    this.undecodable = new Set(traversal.undecodable.map(({ address }) => functions.at(address)));
    let scans = functions.all.flatMap((fn) => fn.ranges.map(({ start, end }): Scan => ({ fn, end, address: start })));
    for (let rounds = 0; ; rounds++) {
      scans = scans.filter((scan) => this.advanceToCode(scan));
      if (scans.length === 0) return rounds > 0;
      const inside = scans.filter(({ fn }) => this.isFunction(fn));
      const roots = scans.map(({ address }) => address);
      for (const { address, previous } of inside) {
        this.dead.add(address);
        this.branches.addLabel(address);
        if (previous?.form.control === 'trap' && !previous.fallsThrough) traversal.resumeAfter(previous);
      }
      for (const address of roots) if (!this.dead.has(address)) this.stray.add(address);
      traversal.follow(roots, true);
      while (followHeld());
    }
  }

  private isFunction(fn: BinaryFunction): boolean {
    return fn.isCode || this.traversal.module.code.isReached(fn.ranges[0].start);
  }

  private nextData(address: number): number {
    const { data } = this.traversal;
    if (this.dataStarts.length !== data.size) this.dataStarts = sortedNumbers(data);
    return this.dataStarts[firstAtLeast(this.dataStarts, (start) => start, address + 1)] ?? Infinity;
  }

  /** Where the unreached bytes end: at code, at other data, or with the function. */
  private endOfStretch({ address, end: last }: Scan): number {
    const limit = Math.min(this.nextData(address), last);
    let end = address + 1;
    while (end < limit && !this.traversal.module.code.isReached(end)) end++;
    return end;
  }

  /** Gives whether it stopped at code that is not reached yet. */
  private advanceToCode(scan: Scan): boolean {
    const { code } = this.traversal.module;
    // An instruction of the part before may reach into this one.
    if (!code.isReached(scan.address)) scan.address = code.covering(scan.address)?.next ?? scan.address;
    while (scan.address < scan.end) {
      const instruction = code.known(scan.address);
      const next = instruction?.reached ? instruction.next : (this.afterPadding(scan) ?? this.afterData(scan));
      if (next === undefined) return true;
      if (instruction?.reached) scan.previous = instruction;
      scan.address = next;
    }
    return false;
  }

  private afterPadding(scan: Scan): number | undefined {
    const { code, image } = this.traversal.module;
    const start = scan.address;
    if (this.traversal.data.has(start) || image.numberAt(start, 1, false) === 0) return undefined;
    const { form, next } = code.at(start);
    if (!form.isPadding || next > this.nextData(start)) return undefined;
    for (let address = start + 1; address < next; address++) if (code.isReached(address)) return address;
    return next;
  }

  /** Undefined if the bytes are code. */
  private afterData(scan: Scan): number | undefined {
    const end = this.endOfData(scan);
    if (end !== undefined) scan.previous = undefined;
    return end;
  }

  private endOfData(scan: Scan): number | undefined {
    const { image, objects } = this.traversal.module;
    const { address: start, fn } = scan;
    if (this.traversal.data.has(start)) return objects.get(start) ?? this.endOfStretch(scan);
    if (image.numberAt(start, 1, false) === 0) return start + 1;
    if (this.undecodable.has(fn) || image.numberAt(start, 4, false) === SANITIZER_PREFIX)
      return this.endOfStretch(scan);
    const textUpTo = (end: number): string => image.bytesIn({ start, end }).toString('latin1', 0, 4096);
    const text = MAY_BE_TEXT.test(textUpTo(start + 8)) && TEXT.exec(textUpTo(this.endOfStretch(scan)));
    if (text) return start + text[0].length;
    if (this.isFunction(fn)) return this.isCodeInside(scan) ? undefined : this.endOfStretch(scan);
    const isLabelled = fn.isNamed && fn.ranges[0].start === start;
    if (looksLikeCode(this.traversal, start, { mayRunIntoKnownCode: isLabelled })) return undefined;
    return this.endOfFill(scan) ?? this.endOfUnexplained(scan);
  }

  /** GNU as fills a long gap with a jump over NOPs, even where data follows. */
  private endOfFill({ address, end }: Scan): number | undefined {
    const { code } = this.traversal.module;
    const { form, next, reference: target = 0 } = code.at(address);
    if (form.control !== 'jump' || target <= next || target > end) return undefined;
    const skipped = code.sweep({ start: next, end: target });
    const isFill = skipped.every((each) => each.form.isPadding && !each.reached) && skipped.at(-1)!.next === target;
    return isFill ? target : undefined;
  }

  private isCodeInside(scan: Scan): boolean {
    const { fn, previous } = scan;
    if (!this.hasJumps.has(fn)) this.hasJumps.set(fn, this.branches.jumpsOf(fn).length > 0);
    const hasJumps = this.hasJumps.get(fn)!;
    // At the very start of a function, what is jumped over is LLVM's prologue data.
    const mayBeSkipped = previous?.form.control === 'jump' && (!hasJumps || previous.address === fn.ranges[0].start);
    if (mayBeSkipped && previous.reference === this.endOfStretch(scan)) return false;
    return looksLikeCode(this.traversal, scan.address, { isInsideFunction: hasJumps && fn.isSized });
  }

  private endOfUnexplained(scan: Scan): number {
    const { traversal } = this;
    const { fn, address: start } = scan;
    const end = this.endOfStretch(scan);
    const isPrefix = end - start <= LONGEST_PREFIX && traversal.module.starts.has(end);
    if (!isPrefix && !fn.isNamed && !traversal.data.has(end)) this.unknown.push({ start, end });
    return end;
  }
}
