// Recovers the control flow of one function from its machine code.
import { isCall, type Decoded, type Disassembler } from './decode.js';
import type { BinaryFunction } from './functions.js';
import type { Image } from '../elf/image.js';
import { findJumpTargets, type JumpTargets } from './jump-tables.js';
import { contains } from '../elf/ranges.js';

export interface Doubt {
  readonly address: number;
  readonly reason: string;
}

export interface Recovered {
  readonly fn: BinaryFunction;
  /** In address order. */
  readonly code: Decoded[];
  /** Where control can go from an instruction, other than on to the next. */
  readonly jumps: ReadonlyMap<number, readonly number[]>;
  /** Where the function can be entered with anything in its registers. */
  readonly entries: number[];
  /** The functions that it ends in; undefined for an unknown one. */
  readonly tailCalls: (number | undefined)[];
  readonly protectedReturns: number;
  /** Bare returns, memory-indirect branches and repeated comparisons. */
  readonly unprotected: Decoded[];
  readonly doubts: Doubt[];
}

export interface Program {
  readonly image: Image;
  readonly disassembler: Disassembler;
  /** The entries of all functions. */
  readonly entries: ReadonlySet<number>;
  readonly codePointers: readonly number[];
}

/** How far back the computation of a jump's target is followed. */
const LOOKBACK = 12;

export function runsOn({ form: { control } }: Decoded): boolean {
  return control === 'next' || control === 'branch' || control === 'call' || control === 'indirect-call';
}

class Recovery {
  readonly code = new Map<number, Decoded>();
  readonly reached = new Set<number>();
  readonly jumps = new Map<number, number[]>();
  readonly tailCalls: (number | undefined)[] = [];
  readonly doubts: Doubt[] = [];
  readonly calledInside: number[] = [];
  private readonly endingAt = new Map<number, Decoded>();
  private targets: JumpTargets | undefined;

  constructor(
    private readonly program: Program,
    private readonly fn: BinaryFunction,
  ) {
    for (const { start, end } of fn.ranges) this.decode(start, end);
  }

  private decode(start: number, end: number): void {
    for (const decoded of this.program.disassembler.sweep(this.program.image, start, end)) {
      this.code.set(decoded.address, decoded);
      if (!this.endingAt.has(decoded.next)) this.endingAt.set(decoded.next, decoded);
    }
  }

  /** The instructions that run straight into `decoded`, nearest first. */
  leadUp(decoded: Decoded, count: number): Decoded[] {
    const earlier: Decoded[] = [];
    for (
      let at = this.endingAt.get(decoded.address);
      at?.form.control === 'next' && earlier.length < count;
      at = this.endingAt.get(at.address)
    )
      earlier.push(at);
    return earlier;
  }

  /** The instruction that last wrote the register that an indirect jump goes through. */
  producerOf(jump: Decoded): Decoded | undefined {
    const unit = jump.form.effect.sinks.find(({ kind }) => kind === 'target')?.units[0];
    return unit === undefined
      ? jump
      : this.leadUp(jump, LOOKBACK).find(({ form }) => form.effect.transfers.some(({ to }) => to.includes(unit)));
  }

  private indirectTargets(jump: Decoded): number[] {
    const producer = this.producerOf(jump);
    if (producer?.form.mnemonic === 'pop') return [];
    const { tables, all } = (this.targets ??= findJumpTargets(
      this.program.image,
      this.fn,
      this.code,
      this.program.codePointers,
    ));
    const named = producer?.form.isIndexed ? tables.get(producer.reference ?? -1) : undefined;
    if (named) return named;
    const fenced =
      jump.form.effect.sinks.some(({ kind }) => kind === 'target') && this.leadUp(jump, 1)[0]?.form.effect.fence;
    const isComputed =
      producer !== undefined && producer !== jump && !/^(?:c?mov\w*|lea)$/.test(producer.form.mnemonic);
    if (isComputed && all.length === 0 && !fenced)
      this.doubts.push({ address: jump.address, reason: 'a computed jump whose targets are unknown' });
    if (!isComputed || all.length === 0) this.tailCalls.push(undefined);
    return all;
  }

  /** A jump to another function's entry is a tail call. Code elsewhere that has no entry of its own is followed. */
  private follows(target: number): boolean {
    if (contains(this.fn.ranges, target)) return true;
    const { image, entries } = this.program;
    if (image.regionAt(target)?.executable && !entries.has(target)) return true;
    this.tailCalls.push(target);
    return false;
  }

  private successorsOf(decoded: Decoded): number[] {
    const {
      address,
      next,
      reference,
      form: { control },
    } = decoded;
    const jumps =
      control === 'indirect-jump'
        ? this.indirectTargets(decoded)
        : isCall(decoded.form)
          ? this.fn.callSites
              .filter(({ start, end }) => start < next && next <= end)
              .map(({ pad }) => pad)
              .filter((pad) => this.follows(pad))
          : (control === 'jump' || control === 'branch') && this.follows(reference!)
            ? [reference!]
            : [];
    if (jumps.length > 0) this.jumps.set(address, jumps);
    if (control === 'invalid') this.doubts.push({ address, reason: 'bytes that are not an instruction' });
    // A call into the middle of code makes that an entry; a call that ends its function does not return.
    if (control === 'call' && !this.program.entries.has(reference!) && contains(this.fn.ranges, reference!))
      this.calledInside.push(reference!);
    const ends =
      (isCall(decoded.form) || decoded.form.isPadding) &&
      contains(this.fn.ranges, address) &&
      !contains(this.fn.ranges, next);
    return runsOn(decoded) && !ends && this.follows(next) ? [...jumps, next] : jumps;
  }

  explore(root: number): void {
    for (const worklist = [root]; worklist.length > 0;) {
      const address = worklist.pop()!;
      if (this.reached.has(address)) continue;
      this.reached.add(address);
      if (!this.code.has(address)) this.decode(address, address + 1);
      for (const successor of this.successorsOf(this.code.get(address)!)) worklist.push(successor);
    }
  }
}

export function recover(program: Program, fn: BinaryFunction): Recovered {
  const recovery = new Recovery(program, fn);
  const swept = [...recovery.code.values()];
  const entries = [fn.ranges[0].start, ...fn.otherEntries];
  for (const root of [...entries, ...fn.callSites.map(({ pad }) => pad).filter((pad) => contains(fn.ranges, pad))])
    recovery.explore(root);
  // Nothing known leads to what is left, so anything might.
  for (const { address, form } of swept) {
    if (recovery.reached.has(address) || form.isPadding) continue;
    entries.push(address);
    recovery.explore(address);
  }
  for (const root of recovery.calledInside) {
    entries.push(root);
    recovery.explore(root);
  }

  const code = [...recovery.reached].sort((a, b) => a - b).map((address) => recovery.code.get(address)!);
  const labels = new Set([...entries, ...[...recovery.jumps.values()].flat()]);
  const isGuarded = (ret: Decoded): boolean => {
    // GNU as fences the rewrite as a load, and then again for the return.
    const before = recovery.leadUp(ret, 3);
    const rewrite = before.findIndex(({ form }) => !form.effect.fence);
    return (
      rewrite > 0 &&
      before[rewrite].form.rewritesReturnAddress &&
      [ret, ...before.slice(0, rewrite)].every(({ address }) => !labels.has(address))
    );
  };
  const isProtectedReturn = (decoded: Decoded): boolean =>
    decoded.form.control === 'return'
      ? isGuarded(decoded)
      : decoded.form.control === 'indirect-jump' && recovery.producerOf(decoded)?.form.mnemonic === 'pop';
  return {
    fn,
    code,
    entries,
    jumps: recovery.jumps,
    tailCalls: recovery.tailCalls,
    doubts: recovery.doubts,
    protectedReturns: code.filter(isProtectedReturn).length,
    unprotected: code.filter((decoded) => decoded.form.loadsAndBranches && !isProtectedReturn(decoded)),
  };
}
