// Accounts for the executable bytes that no known path reaches: as padding, data, dead code, or not understood.
import { SymbolType } from '../elf/elf.js';
import type { Region } from '../elf/image.js';
import { firstAtLeast, sortedNumbers, type Range } from '../elf/ranges.js';
import type { Instruction } from './code.js';
import type { Explorer } from './explore.js';
import { holdsStubs, type BinaryFunction } from './functions.js';
import type { TakenAddresses } from './taken-addresses.js';

/** A function may have this much data ahead of its entry: LLVM's prefix data. */
const LONGEST_PREFIX = 64;

/** What -fsanitize=function opens its prefix data with. */
const SANITIZER_PREFIX = 0xc105cafe;

/** Long enough not to be instructions that happen to be printable. */
const TEXT = /^[ -~\t\n]{8,}\0+/;

export class Leftovers {
  /** Bytes that nothing explains. */
  readonly unknown: Range[] = [];
  /** Code inside a function to which nothing leads. It is analysed as if a fence came before it. */
  readonly dead = new Map<BinaryFunction, number[]>();
  private readonly objectEnds = new Map<number, number>();
  private readonly undecodable = new Set<BinaryFunction | undefined>();
  private dataStarts: number[] = [];
  /** The last reached instruction, while only NOPs have come since. */
  private previous: Instruction | undefined;

  constructor(
    private readonly explorer: Explorer,
    private readonly taken: TakenAddresses,
  ) {
    const { image } = explorer.code;
    for (const { type, address, size } of image.symbols) {
      if (type === SymbolType.object && size > 0) this.objectEnds.set(address, address + size);
    }
    for (const { address } of explorer.undecodable) this.undecodable.add(explorer.functions.at(address));
    for (const region of image.regions) if (region.executable && !holdsStubs(region)) this.scan(region);
  }

  private scan(region: Region): void {
    const { code } = this.explorer;
    for (let address = region.start; address < region.end;) {
      const instruction = code.known(address);
      if (instruction?.reached) this.previous = instruction;
      address = instruction?.reached ? instruction.next : this.explain(address, region);
    }
  }

  private nextData(address: number): number {
    const { dataStarts } = this.explorer;
    if (this.dataStarts.length !== dataStarts.size) this.dataStarts = sortedNumbers(dataStarts);
    return this.dataStarts[firstAtLeast(this.dataStarts, (start) => start, address + 1)] ?? Infinity;
  }

  /** The unreached bytes from `start`, up to other data or the end of their function. */
  private stretchFrom(start: number, fn: BinaryFunction): Range {
    const limit = Math.min(
      this.nextData(start),
      fn.ranges.find((range) => range.start <= start && start < range.end)!.end,
    );
    let end = start + 1;
    while (end < limit && !this.explorer.code.isReached(end)) end++;
    return { start, end };
  }

  /** Gives the address to go on from, which is `start` itself if that turned out to be code. */
  private explain(start: number, region: Region): number {
    const { code, functions, dataStarts } = this.explorer;
    const fn = functions.at(start)!;
    const { previous } = this;
    this.previous = undefined;
    if (dataStarts.has(start)) return this.objectEnds.get(start) ?? this.stretchFrom(start, fn).end;
    if (region.bytes[start - region.start] === 0) return start + 1;
    const { form, next } = code.at(start);
    if (form.isPadding && next <= this.nextData(start)) {
      this.previous = previous;
      for (let address = start + 1; address < next; address++) if (code.isReached(address)) return address;
      return next;
    }
    const stretch = this.stretchFrom(start, fn);
    if (this.undecodable.has(fn)) return stretch.end;
    const text = TEXT.exec(code.image.bytesIn(stretch).toString('latin1', 0, 4096));
    if (text) return start + text[0].length;
    if (code.image.numberAt(start, 4, false) === SANITIZER_PREFIX) return stretch.end;
    const isCode =
      fn.isCode || code.isReached(fn.ranges[0].start)
        ? this.explainInside(stretch, fn, previous)
        : this.explainOutside(stretch, fn);
    if (!isCode) return stretch.end;
    this.explorer.settle();
    this.taken.follow();
    return start;
  }

  private explainInside({ start, end }: Range, fn: BinaryFunction, previous: Instruction | undefined): boolean {
    const { explorer } = this;
    const jumps = explorer.jumpsOf(fn);
    const isJumpedOver = previous?.form.control === 'jump' && previous.reference === end;
    // At the very start of a function, that is LLVM's prologue data.
    if (isJumpedOver && (jumps.length === 0 || previous.address === fn.ranges[0].start)) return false;
    if (!explorer.looksLikeCode(start)) return false;
    if (previous?.form.control === 'trap' && explorer.functions.at(previous.address) === fn) {
      explorer.runOn(previous);
      explorer.reach(start);
    } else if (jumps.length > 0) {
      for (const jump of jumps) explorer.addJumps(jump, [start]);
    } else {
      explorer.reach(start);
      if (!this.dead.has(fn)) this.dead.set(fn, []);
      this.dead.get(fn)!.push(start);
    }
    return true;
  }

  private explainOutside(stretch: Range, fn: BinaryFunction): boolean {
    const { explorer } = this;
    const { start, end } = stretch;
    const isLabelled = fn.isNamed && fn.ranges[0].start === start;
    if (explorer.looksLikeCode(start, isLabelled)) {
      explorer.enter(start, true).exposed = true;
      return true;
    }
    const isPrefix = end - start <= LONGEST_PREFIX && explorer.functions.at(end)?.isCode && explorer.entries.has(end);
    if (!isPrefix && !fn.isNamed && !explorer.dataStarts.has(end)) this.unknown.push(stretch);
    return false;
  }
}
