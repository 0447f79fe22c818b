// Where does an enclave's entry code rely on a register that the host has set?
//
// The host's values are real, and not transient, so no fence helps: the code must overwrite them before it relies on
// them.
//
//     entry:
//         pushq %rbp             # `stack`: it writes wherever the host's %rsp points
//         rep movsb              # `direction`: it copies in the direction that the host chose
//         jmpq  *%rdi            # `target`: it goes wherever the host says
//
// Every path from the entry point is followed, along entry-paths.ts and with the states of host-state.ts. Callees are
// not entered. Instead, a call counts as relying on the stack and on the direction flag, as every function may.
import { setOf, type UnitSet } from '../../analysis/unit-sets.js';
import { leavesEnclave } from '../../binary/analyses/enclu-leaves.js';
import { Solver, type DataflowAnalysis } from '../../binary/dataflow/solver.js';
import { decoderFor } from '../../binary/decode/decoder.js';
import { isCall, isDirect, isIndirect } from '../../binary/decode/form.js';
import { Gpr } from '../../binary/decode/registers.js';
import { thunkRegister } from '../../binary/lvi/calls.js';
import { startOf } from '../../binary/module/functions.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { formOf, type Program } from '../../binary/program.js';
import type { HostUseKind } from '../results/results.js';
import { EntryPaths, knownTargetOf, type Point } from './entry-paths.js';
import {
  DIRECTION_FLAG,
  HOST_STATES,
  hostStateAfter,
  isHostRegister,
  isHostWordOnTop,
  STACK_POINTER,
  STATE_AT_ENTRY,
  type HostState,
} from './host-state.js';

/** The registers and flags from which the instruction computes the addresses that it accesses. */
function addressInputsOf(program: Program, instruction: Instruction): UnitSet {
  // At `--level cf` a form has no address sinks, so the instruction is decoded again at the default level. An `enclu`
  // is not, since that would lose its leaf.
  const form =
    instruction.form.operation === 'enclu'
      ? formOf(program, instruction)
      : decoderFor({}).formAt(program.code.bytesOf(instruction), 0);
  return setOf(form.effect.sinks.flatMap(({ kind, units }) => (kind === 'address' ? units : [])));
}

/** Whether any code in the file depends on the direction flag, as only string instructions do. */
function usesDirectionFlag(program: Program): boolean {
  const isString = ({ form: { operation } }: Instruction): boolean =>
    operation === 'string-store' || operation === 'string-load' || operation === 'string-compare';
  return [...program.routines.values()].some(({ code }) => code.some(isString));
}

/** Whether the edge is a direct branch to the start of another function. */
function isTailCall({ functions }: Program, from: Instruction, to: Instruction): boolean {
  const callee = isDirect(from.form) ? functions.at(to.address) : undefined;
  return callee?.isCode === true && startOf(callee) === to.address && callee !== functions.at(from.address);
}

/** Whether control may go on from the point into code that is not followed: a callee, or the target of an exit. */
function entersUnfollowedCode({ cfg }: Program, point: Point): boolean {
  const { instruction } = point;
  return isCall(instruction.form) || (cfg.exitOf(instruction) !== undefined && !knownTargetOf(point));
}

/**
 * Whether the instruction branches to a value of the host's: in a register, by way of a thunk, or pushed for a `ret`.
 */
function branchesToHostValue(program: Program, instruction: Instruction, state: HostState): boolean {
  const { form } = instruction;
  if (form.control === 'return') return isHostWordOnTop(state);
  return isHostRegister(state, isIndirect(form) ? form.operands[0] : thunkRegister(program, instruction));
}

class HostAnalysis implements DataflowAnalysis<Point, HostState | undefined> {
  readonly lattice = HOST_STATES;
  readonly order = 'depth-first';
  readonly paths: EntryPaths;
  /** The direction flag's unit, or none if nothing in the file depends on that flag. */
  private readonly relevantFlags: UnitSet;

  constructor(private readonly program: Program) {
    this.paths = new EntryPaths(program);
    this.relevantFlags = usesDirectionFlag(program) ? DIRECTION_FLAG : 0n;
  }

  flowsTo(point: Point): Point[] {
    return this.paths.successorsOf(point);
  }

  /**
   * The entry code has done its job once it has its own stack and direction flag. If it then jumps to another function,
   * the host's values are ordinary arguments of that one, and only copies of the host's %rsp are followed further.
   */
  transfer(before: HostState | undefined, from: Point, to: Point): HostState | undefined {
    const after = before && hostStateAfter(this.program, from.instruction, before);
    if (!after) return undefined;
    const isSanitised = (after.fromHost & (STACK_POINTER | this.relevantFlags)) === 0n;
    if (!isSanitised || !isTailCall(this.program, from.instruction, to.instruction)) return after;
    return after.fromHostStack === 0n ? undefined : { ...after, fromHost: after.fromHostStack };
  }

  /** Says how the point's instruction relies on the host in this state, if it does. */
  useAt(point: Point, state: HostState): HostUseKind | undefined {
    const { program } = this;
    const { instruction } = point;
    // EEXIT hands the host's registers back to the host.
    if (leavesEnclave(formOf(program, instruction))) return undefined;
    const reliedOnByCallee = entersUnfollowedCode(program, point) ? STACK_POINTER | DIRECTION_FLAG : 0n;
    const reliedOn = addressInputsOf(program, instruction) | reliedOnByCallee;

    // The host's stack is any copy of its %rsp, and %rsp itself if that derives from any register of the host's.
    const hostStack = state.fromHostStack | (state.fromHost & STACK_POINTER);
    const leavesToHostFrame = instruction.form.operation === 'leave' && isHostRegister(state, Gpr.bp);
    if (reliedOn & hostStack || leavesToHostFrame) return 'stack';
    if (branchesToHostValue(program, instruction, state)) return 'target';
    return reliedOn & state.fromHost & this.relevantFlags ? 'direction' : undefined;
  }
}

/**
 * Finds the instructions that rely on the host. One that does so in several ways is listed for the first that is found.
 */
export function findHostUses(program: Program): ReadonlyMap<Instruction, HostUseKind> {
  const uses = new Map<Instruction, HostUseKind>();
  const entry = program.cfg.at(program.image.elf.entry);
  // An entry point outside the code is reported as a coverage gap.
  if (!entry) return uses;
  const analysis = new HostAnalysis(program);
  const solver = new Solver(analysis, [[analysis.paths.pointAt(entry), STATE_AT_ENTRY]]);
  for (let point = solver.step(); point; point = solver.step()) {
    if (uses.has(point.instruction)) continue;
    const use = analysis.useAt(point, solver.stateAt(point)!);
    if (use) uses.set(point.instruction, use);
  }
  return uses;
}
