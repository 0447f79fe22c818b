// The instructions of an image, decoded on demand, and the control-flow edges that are found between them.
import type { Image, Region } from '../../elf/image.js';
import { firstAtLeast, rangeAt, type Range } from '../../elf/ranges.js';
import { R_X86_64_32, R_X86_64_32S, R_X86_64_64, R_X86_64_GOTOFF64 } from '../../elf/relocations.js';
import { readField, type Decoder } from '../decode/decoder.js';
import { INVALID, isDirect, type Form } from '../decode/forms.js';
import { holdsStubs } from './functions.js';
import { Gpr } from '../decode/lanes.js';

/** How an indirect jump or a `ret` may leave: to the caller, to some function, or to either. */
export type Exit = 'return' | 'pointer' | 'either';

/** Labels that several jumps may go to. They share the list, so that the edges stay linear in number. */
export type Labels = readonly number[];

/** What the text of a file says of an instruction that the decoder does not know. */
export type UnknownForms = (address: number) => Form | undefined;

type FieldName = 'displacement' | 'immediate';

const NONE: readonly never[] = Object.freeze([]);

/** How far below a table a biased index may put its start. */
export const LONGEST_BIAS = 2048;

/** An address below every section of an object. */
const NOWHERE = 8;

const ABSOLUTE: ReadonlySet<number | undefined> = new Set([R_X86_64_32, R_X86_64_32S, R_X86_64_64, R_X86_64_GOTOFF64]);

export class Instruction {
  readonly next: number;
  /** Whether decoding its function from start to end finds it. */
  swept = false;
  /** Whether it is taken for code. The fields below are set only then. */
  reached = false;
  fallsThrough = false;
  /** The target of a direct jump, or the landing pad of a call. */
  jumps: readonly number[] = NONE;
  /** Of an indirect jump: every label that it may go to, other than the entries of routines. */
  dispatch: Labels | undefined = undefined;
  /** Those of `dispatch` that it seems to go to. This is a guess, and only for weights. */
  likely: Labels | undefined = undefined;
  /** Where control goes if it faults, before it has had any effect. */
  handler: number | undefined = undefined;
  exit: Exit | undefined = undefined;
  /** How many routines hold it. */
  holders = 0;
  /** Those that run on, jump or fault into it. */
  predecessors: readonly Instruction[] = NONE;
  /** Whether control can also come by a call or an indirect jump. */
  isEntered = false;

  constructor(
    readonly address: number,
    /** Only leaves.ts replaces it. */
    public form: Form,
    /** The target of a direct branch or call; otherwise the address in its memory operand, if it has one. */
    readonly reference: number | undefined,
    /** Its immediate, where that is an address. */
    readonly constant: number | undefined,
  ) {
    this.next = address + form.length;
  }

  addPredecessor(other: Instruction): void {
    if (this.predecessors === NONE) this.predecessors = [other];
    else (this.predecessors as Instruction[]).push(other);
  }
}

/** Where the global offset table may start, in a linked file. */
function gotOf({ regions, elf }: Image): number | undefined {
  const named = (name: string): Region | undefined => regions.find((region) => region.name === name);
  return elf.relocatable ? undefined : (named('.got.plt') ?? named('.got'))?.start;
}

export class Disassembly {
  readonly got: number | undefined;
  /** The regions that hold the linker's stubs. */
  readonly stubs: readonly Region[];
  private readonly all: Instruction[] = [];
  /** For each byte of a region, one more than the index in `all` of the instruction that starts there. */
  private readonly indices = new Map<Region, Int32Array>();
  private last: { region: Region; indices: Int32Array } | undefined;

  constructor(
    readonly image: Image,
    readonly decoder: Decoder,
    private readonly unknownForms?: UnknownForms,
  ) {
    this.got = gotOf(image);
    this.stubs = image.regions.filter((region) => region.executable && holdsStubs(region));
  }

  private select(address: number): { region: Region; indices: Int32Array } | undefined {
    if (this.last && this.last.region.start <= address && address < this.last.region.end) return this.last;
    const region = this.image.regionAt(address);
    if (!region?.executable) return undefined;
    if (!this.indices.has(region)) this.indices.set(region, new Int32Array(region.bytes.length));
    return (this.last = { region, indices: this.indices.get(region)! });
  }

  /** Only if something has decoded it already. */
  known(address: number): Instruction | undefined {
    const place = this.select(address);
    const index = place ? place.indices[address - place.region.start] : 0;
    return index > 0 ? this.all[index - 1] : undefined;
  }

  /** Whether an instruction starts here. Unlike `known`, it does not depend on what has been tried. */
  isBoundary(address: number): boolean {
    const instruction = this.known(address);
    return instruction !== undefined && (instruction.reached || instruction.swept);
  }

  isReached(address: number): boolean {
    return this.known(address)?.reached === true;
  }

  /** The reached instruction that holds this byte. */
  covering(address: number): Instruction | undefined {
    // Steps are counted because any number may be asked about, and one above 2^53 stays the same when 1 is taken off.
    for (let back = 0; back < 15; back++) {
      const instruction = this.known(address - back);
      if (instruction?.reached && instruction.next > address) return instruction;
    }
    return undefined;
  }

  /** The address must be executable. */
  at(address: number): Instruction {
    const { region, indices } = this.select(address)!;
    const start = address - region.start;
    if (indices[start] > 0) return this.all[indices[start] - 1];
    const { bytes } = region;
    const decoded = this.decoder.formAt(bytes, start);
    const form = (decoded === INVALID && this.unknownForms?.(address)) || decoded;
    const next = address + form.length;
    const relative = isDirect(form) ? form.immediate : form.memory?.isRipRelative ? form.displacement : undefined;
    const reference = relative
      ? this.confined(next + readField(bytes, start, relative), address + relative.offset, region)
      : this.absolute(region, address, form, 'displacement');
    const instruction = new Instruction(
      address,
      form,
      isDirect(form) && !this.image.elf.relocatable ? this.pastStub(reference!) : reference,
      isDirect(form) ? undefined : this.absolute(region, address, form, 'immediate'),
    );
    indices[start] = this.all.push(instruction);
    return instruction;
  }

  /** The linker's stubs are not analysed, so a branch to one that only jumps on is taken straight there. */
  private pastStub(target: number): number {
    const region = rangeAt(this.stubs, target);
    if (!region) return target;
    let start = target - region.start;
    let form = this.decoder.formAt(region.bytes, start);
    if (form.mnemonic === 'endbr64') form = this.decoder.formAt(region.bytes, (start += form.length));
    if (form.control !== 'jump') return target;
    return region.start + start + form.length + readField(region.bytes, start, form.immediate!);
  }

  private absolute(region: Region, address: number, form: Form, name: FieldName): number | undefined {
    const field = form[name];
    if (!field || field.size < 4) return undefined;
    const { image } = this;
    const relocation = image.relocations.get(address + field.offset);
    if (relocation) {
      const isAddress = ABSOLUTE.has(relocation.type) || !image.elf.relocatable;
      return isAddress ? this.confined(relocation.target, address + field.offset, region) : undefined;
    }
    // The large code model gives an address as its distance from the global offset table.
    const origin = image.elf.fixedAddresses ? 0 : field.size === 8 ? this.got : undefined;
    const value = origin === undefined ? -1 : origin + readField(region.bytes, address - region.start, field);
    // Elsewhere than in an immediate, the number is used as an address whatever it was meant for.
    if (name === 'immediate' && origin === 0 && image.kept.isChance(region.section, address + field.offset, value))
      return undefined;
    // A biased index can put an array's start in the gap before its section.
    const next = image.regions[firstAtLeast(image.regions, ({ end }) => end, value + 1)];
    const slack = image.elf.fixedAddresses ? LONGEST_BIAS : 0;
    return value > slack && value >= next?.start - slack ? value : undefined;
  }

  /**
   * An object's sections have no addresses yet. So a reference belongs to the section that its relocation names, or
   * else to its own, however far its addend takes it. One that would land in another is put in the gap beside its own.
   */
  confined(target: number, place: number, own: Region): number {
    const { image } = this;
    const landing = image.elf.relocatable ? (image.regionAt(target) ?? image.regionAt(target - 1)) : undefined;
    if (!landing) return target;
    const symbol = image.relocations.get(place)?.symbol;
    const home = symbol ? image.regionOfSection.get(symbol.section ?? -1) : own;
    if (home === landing) return target;
    return !home ? NOWHERE : target < home.start ? home.start - 8 : home.end + 8;
  }

  /** One after another, whatever they do. */
  sweep({ start, end }: Range): Instruction[] {
    const instructions: Instruction[] = [];
    for (let address = start; address < end; address = instructions.at(-1)!.next) instructions.push(this.at(address));
    return instructions;
  }

  /** The jumps through memory among the linker's stubs. */
  stubJumps(): Instruction[] {
    return this.stubs.flatMap((region) => this.sweep(region)).filter(({ form }) => form.loadsAndBranches);
  }

  bytesOf({ address, next }: Instruction): Buffer {
    return this.image.bytesIn({ start: address, end: next });
  }

  /** 0 if it has no such field. */
  fieldOf(instruction: Instruction, name: FieldName): number {
    const field = instruction.form[name];
    return field ? readField(this.bytesOf(instruction), 0, field) : 0;
  }

  /** The same for all instructions that have the same memory operand. */
  cellOf(instruction: Instruction): string {
    const { base, index } = instruction.form.memory!;
    return `${base} ${index} ${instruction.reference ?? this.fieldOf(instruction, 'displacement')}`;
  }

  /** Whether its memory operand is the 8 bytes at `(%rsp)`. */
  usesTopOfStack(instruction: Instruction): boolean {
    const { memory } = instruction.form;
    const isOnStack = memory?.base === Gpr.sp && memory.index === Gpr.none && memory.size === 8;
    return isOnStack && this.fieldOf(instruction, 'displacement') === 0;
  }

  /** Whether it stores the return address back as it is, which LLVM and GNU as do before a fence and a `ret`. */
  rewritesReturnAddress(instruction: Instruction): boolean {
    const { mnemonic, immediate } = instruction.form;
    const byZero = /^(?:shl|or)$/.test(mnemonic) && immediate && this.fieldOf(instruction, 'immediate') === 0;
    return (byZero || mnemonic === 'not') && this.usesTopOfStack(instruction);
  }
}

/** Where control goes next by the edges that the instruction states. */
export function successorsOf({ jumps, fallsThrough, next, handler }: Instruction): number[] {
  return [...jumps, ...(fallsThrough ? [next] : []), ...(handler === undefined ? [] : [handler])];
}

/** The instruction that runs straight into this one, if nothing else leads here. */
export function solePredecessor({ predecessors, address, isEntered }: Instruction): Instruction | undefined {
  return !isEntered && predecessors.length === 1 && predecessors[0].next === address ? predecessors[0] : undefined;
}

export function followsFence(instruction: Instruction): boolean {
  return solePredecessor(instruction)?.form.effect.fence === true;
}
