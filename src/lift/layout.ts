// Divides an object's executable sections into instructions, which may move apart, and gaps, which stay whole.
import { isDirect } from '../binary/decode/form.js';
import { prefixesOf } from '../binary/decode/prefixes.js';
import type { Instruction } from '../binary/module/instruction.js';
import type { Routine } from '../binary/program.js';
import { SymbolType } from '../elf/elf.js';
import type { Region } from '../elf/image.js';
import { firstAtLeast, rangeAt, type Range } from '../elf/ranges.js';
import type { Original } from './input-object.js';
import { Phase, type Part } from './lifted-section.js';

export interface Gap extends Range {
  /** False if it is all padding. */
  readonly isData: boolean;
}

const [LOCK, NOP, TRAP] = [0xf0, 0x90, 0xcc];
const [CALL, JUMP] = [0xe8, 0xe9];

export class Layout {
  /** In address order. */
  readonly instructions: Instruction[] = [];
  readonly gaps: Gap[] = [];
  private readonly data: readonly Gap[];
  private readonly byAddress = new Map<number, Instruction>();

  constructor(private readonly original: Original) {
    const { program, parts } = original;
    for (const { address } of program.undecodable) original.refuseAt(address, 'it has bytes that do not decode');
    for (const { start } of program.unexplained)
      original.refuseAt(start, 'nothing says whether these bytes are code or data');
    for (const routine of program.routines.values())
      for (const each of this.isSurelyCode(routine) ? routine.code : []) this.byAddress.set(each.address, each);
    for (const part of parts.values()) if (part.isCode) this.divide(part.region!);
    this.data = this.gaps.filter(({ isData }) => isData);
    for (const gap of this.data) this.checkHoldsNoCode(gap);
    this.keepAlignment();
  }

  instructionAt(address: number): Instruction | undefined {
    return this.byAddress.get(address);
  }

  gapAt(address: number): Gap | undefined {
    return rangeAt(this.gaps, address);
  }

  /** The instruction that ends here. */
  before(address: number): Instruction | undefined {
    const found = this.instructions[firstAtLeast(this.instructions, ({ next }) => next, address)];
    return found?.next === address ? found : undefined;
  }

  /** Whether any data of its section lies within this distance. */
  hasDataNear(address: number, distance: number): boolean {
    const { start, end } = this.original.partAt(address)!.region!;
    const next = this.data[firstAtLeast(this.data, (gap) => gap.end, Math.max(address - distance, start + 1))];
    return next?.start <= Math.min(address + distance, end);
  }

  /** NASM gives a function no type unless it is told to. Data would not decode from its label to its end. */
  private isUntypedFunction({ entry, fn }: Routine): boolean {
    const { cfg, code, image, deadCode } = this.original.program;
    const isLabelled = image.symbols.some(({ address, type }) => address === entry && type === SymbolType.none);
    if (!isLabelled || fn.ranges[0].start !== entry) return false;
    const all = code.sweep(fn.ranges[0]);
    const isOwn = ({ address, form }: Instruction): boolean =>
      form.isPadding || (cfg.has(address) && !deadCode.has(address));
    if (!all.every(isOwn) || all.at(-1)!.next !== fn.ranges[0].end) return false;
    this.original.warnings.push({
      code: 'code-assumed',
      message: `'${fn.name}' has no type, and is taken for a function since all of it decodes as one`,
      function: fn.name,
      location: { file: this.original.name },
    });
    return true;
  }

  /** What only looks like code stays as it is, and the hardener says so if that leaves anything open. */
  private isSurelyCode(routine: Routine): boolean {
    const { guessed, entry, callers, fn } = routine;
    if (!guessed || fn.isCode || this.original.program.code.at(entry).form.mnemonic === 'endbr64') return true;
    return [...callers].some((caller) => !caller.guessed) || this.isUntypedFunction(routine);
  }

  private isPadding(range: Range): boolean {
    const { code, image, references } = this.original.program;
    const all = code.sweep(range);
    const isFill = all.every(({ form }, index) => form.isPadding || (index === 0 && all[0].reference === range.end));
    const isZero = !image.bytesIn(range).some(Boolean) && references.within(range).length === 0;
    return isZero || (isFill && all.at(-1)!.next === range.end);
  }

  private divide({ start, end }: Region): void {
    const { code } = this.original.program;
    for (let address = start; address < end;) {
      const instruction = this.byAddress.get(address);
      let next = address + 1;
      while (next < (instruction?.next ?? end) && !this.byAddress.has(next)) next++;
      if (!instruction)
        this.gaps.push({ start: address, end: next, isData: !this.isPadding({ start: address, end: next }) });
      else if (next === instruction.next) this.instructions.push(instruction);
      else {
        // A jump may skip a prefix. The instruction is then written as that prefix and the shorter one.
        const skipped = code.bytesOf(instruction).subarray(0, next - address);
        const isPrefix = skipped.every((byte) => byte === LOCK || prefixesOf(Buffer.of(byte, 0)).length > 0);
        if (!isPrefix || this.byAddress.get(next)!.next !== instruction.next || isDirect(instruction.form))
          this.original.refuseAt(address, 'two instructions overlap');
      }
      address = next;
    }
  }

  /** Four bytes that lead exactly to a function are no chance. */
  private checkHoldsNoCode({ start, end }: Gap): void {
    const { image, functions } = this.original.program;
    const bytes = image.bytesIn({ start, end });
    for (let at = 0; at + 5 <= bytes.length; at++) {
      if (bytes[at] !== CALL && bytes[at] !== JUMP) continue;
      const target = start + at + 5 + bytes.readInt32LE(at + 1);
      const isFunction = this.byAddress.has(target) && functions.at(target)!.ranges[0].start === target;
      if (image.externals.has(target) || (isFunction && target !== start + at + 5))
        this.original.refuseAt(start + at, 'bytes that are taken for data seem to branch to a function');
    }
  }

  /** Where the padding or the data before an address starts. That may be a function's prefix, so it stays beside it. */
  private startOfLead(address: number): number {
    let start = address;
    for (;;) {
      const previous = this.before(start);
      const earlier = previous?.form.isPadding ? previous.address : this.gapAt(start - 1)?.start;
      if (earlier === undefined) return start;
      start = earlier;
    }
  }

  /** Nothing says what was aligned on purpose, so each function and all data stay as aligned as they are. */
  private keepAlignment(): void {
    const { original } = this;
    const wanted = new Map<number, number>();
    const keep = (address: number, isData: boolean): void => {
      const { region, section } = original.partAt(address)!;
      const offset = address - region!.start;
      const alignment = isData ? section.alignment : Math.min(section.alignment, offset & -offset);
      const start = this.startOfLead(address);
      if (alignment > 1 && start > region!.start) wanted.set(start, Math.max(alignment, wanted.get(start) ?? 0));
    };
    for (const { start } of this.data) keep(start, true);
    for (const { ranges } of original.program.functions.all)
      for (const { start } of ranges) if (this.byAddress.has(start)) keep(start, false);
    for (const [address, alignment] of wanted) {
      const part: Part = original.partAt(address)!;
      const offset = address - part.region!.start;
      // NOPs would lead on from a call that does not return, into the data.
      const previous = this.before(address);
      const filler =
        this.gapAt(address)?.isData && !(previous && original.program.cfg.fallsThrough(previous)) ? TRAP : NOP;
      const fill = `.skip (${part.origin}+${offset % alignment}-.)&${alignment - 1},${filler}`;
      part.note(offset, Phase.align, offset % alignment === 0 ? `.balign ${alignment},${filler}` : fill);
    }
  }
}
