// Lists every use that an object makes of an address in its own executable sections, other than as the target of a direct
// branch. Unwind and debug data are left out, since they are written anew for whatever layout the code gets.
import type { Image, PlacedRelocation, Region } from '../../elf/image.js';
import {
  refersToGotSlot,
  R_X86_64_GOTOFF64,
  R_X86_64_GOTPC32,
  R_X86_64_GOTPC64,
  R_X86_64_PLTOFF64,
} from '../../elf/relocation-types.js';
import { isAddressPush } from '../analyses/idioms.js';
import { accessesMemory, isDirect } from '../decode/form.js';
import { isPcRelative } from '../module/code-pointers.js';
import type { Instruction } from '../module/instruction.js';
import { isMetadata } from '../module/sections.js';
import type { Program } from '../program.js';

interface Common {
  /** The address of the instruction or the data that makes the reference. */
  readonly place: number;
  /** The section that it refers to. With a bias, `target` may lie outside that. */
  readonly section: Region;
  readonly target: number;
}

/** `lea label(%rip), %rax`, `mov label(%rip), %eax`, `mov $label, %eax`, or `call 1f` for `1: pop %rax`. */
export interface Operand extends Common {
  readonly kind: 'operand';
  readonly instruction: Instruction;
  /** Whether it reads or writes the bytes at `target`. A load from the GOT only takes the address. */
  readonly isAccess: boolean;
}

/** `movabs $symbol - label, %rax`. Nothing marks the label, so `target` is only right if nothing is added. */
interface OperandBase extends Common {
  readonly kind: 'operand-base';
}

/** `.quad label`. */
interface Pointer extends Common {
  readonly kind: 'pointer';
}

/** `.long label - base`. Nothing marks the base, so `target` is only right if that is the entry itself. */
export interface Offset extends Common {
  readonly kind: 'offset';
  readonly relocation: PlacedRelocation;
}

export type Reference = Operand | OperandBase | Pointer | Offset;

/** The executable section that the relocation's symbol is in, if it is in one. */
function codeSectionOf(image: Image, { symbol }: PlacedRelocation): Region | undefined {
  const section = image.regionOfSection.get(symbol?.section ?? -1);
  return section?.executable ? section : undefined;
}

/** The references that a relocation in an instruction makes. */
function relocatedOperand({ image }: Program, instruction: Instruction, place: number): Reference[] {
  const { address, form, next } = instruction;
  const relocation = image.relocations.get(place)!;
  const { type, symbol } = relocation;
  const section = codeSectionOf(image, relocation);
  const isRipRelative = form.memory?.isRipRelative === true && place === address + form.displacement!.offset;
  const countsFromPlace = isPcRelative(type) || type === R_X86_64_GOTPC32 || type === R_X86_64_GOTPC64;
  if (countsFromPlace && !isRipRelative) {
    // The addend is the distance from the label to this place. The symbol's own address is of no account.
    const target = symbol?.defined ? NaN : place - relocation.addend;
    const sections = new Set([image.regionAt(place)!, ...(section ? [section] : [])]);
    return Array.from(sections, (each) => ({ kind: 'operand-base', place: address, section: each, target }));
  }
  // The large code model adds the GOT's address to `$f@GOTOFF`, which so stands for the address of `f` and for no base.
  if (type === R_X86_64_GOTOFF64 || type === R_X86_64_PLTOFF64)
    return section ? [{ kind: 'pointer', place: address, section, target: relocation.target }] : [];
  // The processor counts from the end of the instruction, and the addend makes up for that.
  const target = relocation.target + (isRipRelative && !refersToGotSlot(type) ? next - place : 0);
  const isInAddress = form.displacement !== undefined && place === address + form.displacement.offset;
  const isAccess = accessesMemory(form) && isInAddress && !refersToGotSlot(type);
  return section ? [{ kind: 'operand', instruction, isAccess, place: address, section, target }] : [];
}

function relocatedReferences(program: Program): Reference[] {
  const { image, cfg } = program;
  return [...image.relocations].flatMap(([place, relocation]): Reference[] => {
    const instruction = cfg.covering(place);
    if (instruction) return isDirect(instruction.form) ? [] : relocatedOperand(program, instruction, place);
    const holder = image.regionAt(place);
    const section = codeSectionOf(image, relocation);
    if (!section || !holder || isMetadata(holder)) return [];
    const { type, target } = relocation;
    if (isPcRelative(type)) return [{ kind: 'offset', relocation, place, section, target }];
    return [{ kind: 'pointer', place, section, target }];
  });
}

/** The address in its own section that the instruction takes with no relocation, if it does. */
function resolvedTarget({ image, code, cfg }: Program, instruction: Instruction): number | undefined {
  const { address, form, next } = instruction;
  if (isAddressPush(cfg, instruction)) return next;
  if (!form.memory?.isRipRelative || image.relocations.has(address + form.displacement!.offset)) return undefined;
  return next + code.displacementOf(instruction);
}

/** `program` must be of a relocatable object. */
export function referencesToCode(program: Program): Reference[] {
  const references = relocatedReferences(program);
  for (const instruction of new Set([...program.routines.values()].flatMap(({ code }) => code))) {
    const target = resolvedTarget(program, instruction);
    if (target === undefined) continue;
    const place = instruction.address;
    const section = program.image.regionAt(place)!;
    const isAccess = accessesMemory(instruction.form) && !isDirect(instruction.form);
    references.push({ kind: 'operand', instruction, isAccess, place, section, target });
  }
  return references;
}
