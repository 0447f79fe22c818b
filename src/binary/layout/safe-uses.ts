// The list of the uses of a code address that stay right when code moves. layout-freedom.ts states the rule that it serves.
//
//   lea f(%rip), .quad f          a function's entry, to which nothing is seen to be added
//   .long label - table           an entry of a jump table in the compilers' form, relative or absolute
//   .quad 1b, .long 1b - .        a label that only names an instruction, as in a table of faults
//   call f; 1: lea 1b(%rip)       a return address that is only compared
//   .globl f_end; f_end:          an exported label at the end of a function
//   1: lea 1b(%rip)               the large code model's search for the global offset table
//
// In assembly text, the assembler works every label out again. So there the list also has the address of data, and of any
// label that no branch may compute from. Each method here tries the safe forms, and falls back on keeping the layout.
import { SymbolType } from '../../elf/elf.js';
import type { PlacedSymbol, Region } from '../../elf/image.js';
import { R_X86_64_64 } from '../../elf/relocation-types.js';
import { isAddedTo, isOnlyCompared, isReadAsData } from '../analyses/address-uses.js';
import { accessesMemory, type Form } from '../decode/form.js';
import { Gpr } from '../decode/registers.js';
import { isFunctionSymbol } from '../module/functions.js';
import { isSideTable } from '../module/sections.js';
import { isFunctionCall, type Program } from '../program.js';
import type { Evidence } from './evidence.js';
import { mayBeHandWritten, type Origin } from './origin.js';
import type { Operand, Reference } from './references.js';

/**
 * `safe`: the address may be the old one or the new one. `names-instruction`: it must be the new one, even if the layout is
 * kept for another reason. `keep`: it must be the old one, for this reason. `refuse`: neither is known to work.
 */
export type Verdict =
  { readonly kind: 'safe' | 'names-instruction' } | { readonly kind: 'keep' | 'refuse'; readonly reason: string };

const POINTER_SIZE = 8;

const SAFE: Verdict = { kind: 'safe' };
const NAMES_INSTRUCTION: Verdict = { kind: 'names-instruction' };

const keep = (reason: string): Verdict => ({ kind: 'keep', reason });
export const HOLDS_DATA = keep('it holds data');
export const LABEL_IS_TAKEN = keep('the address of a label in it is taken');
const MAY_BE_BASE = keep('a branch may compute its target from an address in it');

const READS_CODE: Verdict = { kind: 'refuse', reason: 'it reads the bytes of an instruction, which fences change' };
const PATCHES_CODE: Verdict = { kind: 'refuse', reason: 'it refers to the middle of an instruction' };
const JUMPS_BY_THUNK: Verdict = {
  kind: 'refuse',
  reason: 'a target is computed from an address in the code, and a `ret` or a thunk cannot look it up',
};
export const AMBIGUOUS_LABEL = {
  kind: 'refuse',
  reason: 'nothing says whether this address names an instruction for a fault handler, or is one to compute from',
} as const;

/** Whether a handler may wait for a fault here: at anything but plain arithmetic, or an access to the frame or a variable. */
function mayFault(form: Form): boolean {
  if (!accessesMemory(form))
    return form.operation === 'other' ? form.operands[0] === Gpr.none : form.control === 'trap';
  const { base, isRipRelative } = form.memory!;
  return base !== Gpr.sp && base !== Gpr.bp && !isRipRelative;
}

/**
 * Whether a program may read or patch the instruction: a NOP, or one with a constant or a branch's target in it. An
 * adjustment of %rsp is not counted.
 */
function hasPatchableBytes({ operation, immediate, memory, operands }: Form): boolean {
  return operation === 'nop' || (immediate !== undefined && memory === undefined && operands[0] !== Gpr.sp);
}

/** Whether the address is the one after a call of a function. */
export function isReturnAddress(program: Program, address: number): boolean {
  const call = program.cfg.covering(address - 1);
  return call?.next === address && isFunctionCall(program, call);
}

export class SafeUses {
  /** `biases` comes from offset-bases.ts. `withData` has the sections of an object that hold data among their code. */
  constructor(
    private readonly program: Program,
    private readonly origin: Origin,
    private readonly evidence: Evidence,
    private readonly biases: ReadonlyMap<number, number>,
    private readonly withData: ReadonlySet<Region>,
  ) {}

  private get hasUnexplainedBranch(): boolean {
    return this.evidence.withUnexplainedBranch.size > 0;
  }

  /**
   * Whether the address is in the middle of straight-line code, and no branch of its function is seen to use it. Then it
   * may be taken only to name its instruction.
   */
  private isInnerLabel(address: number): boolean {
    const { cfg, routines, functions, functionEntries } = this.program;
    const instruction = cfg.at(address);
    if (!instruction || functionEntries.has(address) || this.evidence.branchBases.has(address)) return false;
    const fn = functions.at(address);
    if (this.evidence.withUnexplainedBranch.has(fn) || this.evidence.withSlots.has(fn)) return false;
    const isFallenInto = cfg.sources(instruction, 'fall-through').some(({ form }) => !form.isPadding);
    return isFallenInto && routines.get(address)?.isBranchedTo === false;
  }

  /** Judges an address that the program holds as a value, and may pass anywhere. */
  private ofLabel(target: number, section: Region): Verdict {
    const { program, origin } = this;
    if (program.encluLabels.has(target)) return NAMES_INSTRUCTION;
    // Besides naming an instruction, it could be the base of some branch, or the address of data plus a bias.
    const hasOtherReading = this.hasUnexplainedBranch || this.withData.has(section);
    const isInsideInstruction = !program.cfg.has(target) && program.cfg.covering(target) !== undefined;
    if (isInsideInstruction && !origin.text && !hasOtherReading && !this.evidence.branchBases.has(target))
      return PATCHES_CODE;
    if (this.isInnerLabel(target)) {
      // An object may be a compiler's, in which the label is there for a `goto`, and nothing faults or is patched there.
      const { form } = program.code.at(target);
      const mayBePatched = hasPatchableBytes(form) && !this.evidence.withIndirectJump.has(program.functions.at(target));
      const isSite = mayFault(form) || mayBePatched;
      if (!hasOtherReading && (isSite || origin.text)) return NAMES_INSTRUCTION;
      if (isSite) return AMBIGUOUS_LABEL;
    }
    if (!origin.text) return program.functionEntries.has(target) ? SAFE : LABEL_IS_TAKEN;
    const mayBeBase = this.hasUnexplainedBranch && program.cfg.has(target) && mayBeHandWritten(origin, target);
    return mayBeBase ? MAY_BE_BASE : SAFE;
  }

  /** Whether recovery takes the instruction for one whose faults are handled, or for such a handler. */
  private isFaultSite(target: number): boolean {
    const { cfg, pinned, faultHandlers } = this.program;
    const instruction = cfg.at(target);
    if (!instruction) return false;
    return pinned.has(target) || faultHandlers.has(target) || cfg.sources(instruction, 'fault').length > 0;
  }

  /** Whether the pointer at `place` and one beside it lead to labels of one function, as in a table of `&&label`. */
  private isInTableOfLabels(place: number, target: number): boolean {
    const { image, functions, functionEntries } = this.program;
    const fn = functions.at(target);
    const leadsToLabel = (pointer: number): boolean => {
      const relocation = image.relocations.get(pointer);
      if (relocation?.type !== R_X86_64_64) return false;
      return functions.at(relocation.target) === fn && !functionEntries.has(relocation.target);
    };
    const hasNeighbour = leadsToLabel(place - POINTER_SIZE) || leadsToLabel(place + POINTER_SIZE);
    return leadsToLabel(place) && hasNeighbour && this.evidence.withIndirectJump.has(fn);
  }

  /**
   * Whether the data at `place` is an entry of a jump table. Recovery makes no routine of a target that only its own
   * function's jumps can reach. For a case that cannot happen, a compiler points past the last instruction.
   */
  private isCase(place: number, target: number): boolean {
    const { cfg, routines } = this.program;
    if (cfg.has(target)) return !routines.has(target);
    return this.biases.has(place) || cfg.covering(target - 1)?.next === target;
  }

  /** Judges an address that data holds. */
  private ofStoredAddress({ place, section }: Reference, target: number): Verdict {
    const isListed = isSideTable(this.program.image.regionAt(place)!);
    // A listed NOP is there to be patched, as with -fpatchable-function-entry.
    if (isListed && this.program.code.at(target).form.operation === 'nop') return NAMES_INSTRUCTION;
    if (isListed && this.isFaultSite(target)) return NAMES_INSTRUCTION;
    if (!this.isCase(place, target) && this.isInTableOfLabels(place, target)) {
      // Hardening would take a label that no branch is seen to use for a fault site, and could not fence it.
      const isSeenAsTarget = !this.hasUnexplainedBranch && !this.isInnerLabel(target);
      if (isSeenAsTarget) return SAFE;
      if (!this.origin.text) return LABEL_IS_TAKEN;
    }
    if (this.evidence.addedPointers.has(place) && this.program.cfg.has(target)) return MAY_BE_BASE;
    return this.isCase(place, target) ? SAFE : this.ofLabel(target, section);
  }

  /**
   * Judges an address that is only compared. A function's is compared with a pointer, which agrees with it in any layout.
   * Where labels are computed, a label's may be compared with such a result, which is an old address. Any other is taken
   * to be compared with where the processor was.
   */
  private ofComparison(target: number): Verdict {
    const { program } = this;
    if (program.functionEntries.has(target)) return SAFE;
    const mayMeetSum = this.evidence.withArithmetic.has(program.functions.at(target));
    return mayMeetSum && !isReturnAddress(program, target) ? LABEL_IS_TAKEN : NAMES_INSTRUCTION;
  }

  /** Judges an address that an instruction takes or accesses. */
  private ofOperand(operand: Operand): Verdict {
    const { program, origin } = this;
    const { instruction, target, section, isAccess } = operand;
    if (program.references.gotSetup.has(instruction)) return SAFE;
    const isCode = program.cfg.covering(target) !== undefined;
    if ((isCode || isReturnAddress(program, target)) && isOnlyCompared(program, instruction))
      return this.ofComparison(target);
    if (!isCode) return origin.text ? SAFE : HOLDS_DATA;

    // Where the text has a table of labels, `checkBranches` in layout-freedom.ts judges the sum.
    const mayAddNumber = !isAccess && !(origin.text && this.evidence.tableBases.has(target));
    if (mayAddNumber && mayBeHandWritten(origin, instruction.address) && isAddedTo(program, instruction)) {
      const isOwnLabel =
        !program.functionEntries.has(target) && this.evidence.withThunkJump.has(program.functions.at(target));
      return isOwnLabel ? JUMPS_BY_THUNK : keep('a number is added to an address in it');
    }

    // Speculative load hardening takes a return address twice: once to save it, and once to compare it.
    if (isReturnAddress(program, target) && this.evidence.compared.has(target)) return NAMES_INSTRUCTION;
    const isRead = (): boolean => isReadAsData(program, { from: instruction, target, isAccess });
    // Checks such as kcfi's read what lies before a function.
    const mayReadPrefix = program.functionEntries.has(target) && (isAccess || !this.withData.has(section));
    if (origin.text || mayReadPrefix || !isRead()) return this.ofLabel(target, section);
    // An address that lies in the code may still lead to data once an index is added: `lea table-128(%rip), %rax`.
    const isExact = isAccess && instruction.form.memory!.isRipRelative;
    return this.withData.has(section) && !isExact ? HOLDS_DATA : READS_CODE;
  }

  /** Judges an operand such as `$symbol - label`. */
  private ofOperandBase({ place }: Reference): Verdict {
    const { code, references } = this.program;
    const findsGot = references.gotSetup.has(code.at(place));
    return this.origin.text || findsGot ? SAFE : keep('an address counts from a place in it');
  }

  /** `target` is the address that it really names, or NaN for an offset whose base is not known. */
  ofReference(reference: Reference, target: number): Verdict {
    if (reference.kind === 'operand-base') return this.ofOperandBase(reference);
    const { start, end } = reference.section;
    if (target < start || target > end) return this.origin.text ? SAFE : keep('an address counts from a place in it');
    if (reference.kind === 'operand') return this.ofOperand(reference);
    if (!Number.isNaN(target)) return this.ofStoredAddress(reference, target);
    if (!this.origin.text) return keep('data holds an offset to it from a base that is not known');
    return this.hasUnexplainedBranch ? MAY_BE_BASE : SAFE;
  }

  /**
   * Whether the address is just past a function's last instruction, and starts nothing of its own. A handler of faults may
   * test for the range from the function to there.
   */
  private marksEnd(address: number): boolean {
    const { cfg, code, functions, functionEntries } = this.program;
    const endsFunction = cfg.covering(address - 1)?.next === address && functions.at(address - 1)?.isCode === true;
    return endsFunction && (functionEntries.has(address) || !code.isOwn(address) || code.at(address).form.isPadding);
  }

  /** Other files can use an exported symbol in any way. Only that of a function, or of one instruction, is safe. */
  ofSymbol(symbol: PlacedSymbol): Verdict {
    const { program, origin } = this;
    const { name, address, type, exported } = symbol;
    const isObjectOnCode = type === SymbolType.object && program.cfg.has(address);
    if (isObjectOnCode && !program.functionEntries.has(address)) return NAMES_INSTRUCTION;
    if (isFunctionSymbol(symbol) || !exported) return SAFE;
    if (program.encluLabels.has(address) || this.isInnerLabel(address)) return NAMES_INSTRUCTION;
    if (type === SymbolType.none && this.marksEnd(address)) return NAMES_INSTRUCTION;
    // Text often leaves out the `.type` of a function, and its data is safe under any label.
    return origin.text && !isObjectOnCode ? SAFE : keep(`it exports '${name}', which is no function`);
  }
}
