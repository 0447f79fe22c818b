// Why is each fence of hardened code there? The answer is a load and a use of its value that the fence lies between:
//
//     movq (%rdi), %rax       # The load.
//     lfence
//     movq (%rax), %rax       # The use.
//
// It is found from the hardened code alone, so it serves for fences of any origin. A fence that no gadget needs has
// none.
//
// A flow is a routine as the gadget analyses see it: numbered steps, each an effect of an instruction or an edge, in
// basic blocks.
import { ARGUMENTS_STEP } from '../../analysis/flow.js';
import { isIndirect } from '../../binary/decode/form.js';
import { UNTRUSTED } from '../../binary/decode/lanes.js';
import { machineFlow, type MachineFlow } from '../../binary/lvi/flow.js';
import type { Instruction } from '../../binary/module/instruction.js';
import type { Routine } from '../../binary/program.js';
import type { Access, CountedFence, SourceLine } from '../../counts/format.js';
import { PROPERTIES } from '../../pass/properties.js';
import { loadsInto, NO_EFFECT } from '../../x86/effect.js';
import type { HardenedSemantics } from '../passes/semantics.js';
import { sourceLines } from '../text/source-lines.js';
import type { Unit } from '../unit/unit.js';

type Reason = Pick<CountedFence, 'load' | 'use'>;

/**
 * The searches for a gadget, from the most telling answer down. A path that the value itself travels says more than
 * any other path, and a load says more than the arguments, which the callers may have fenced.
 */
const SEARCHES = (['value', 'all'] as const).flatMap((paths) =>
  [NO_EFFECT, loadsInto(UNTRUSTED)].map((onEntry) => ({ paths, onEntry })),
);

const RETURN_ADDRESS: Access = { instruction: 'return address' };
const ANY_REGISTER: Access = { instruction: 'any register' };

export const isFence = ({ form }: Instruction): boolean => form.operation === 'fence';

export class FenceReasons {
  /** By the statement's id. */
  private readonly lines: (SourceLine | undefined)[];

  constructor(
    private readonly unit: Unit,
    private readonly semantics: HardenedSemantics,
  ) {
    this.lines = sourceLines(unit.source);
  }

  private lineOf(instruction: Instruction): SourceLine | undefined {
    const statement = this.unit.statementOf(instruction);
    return statement && this.lines[statement.id];
  }

  /** Describes a load or a use for the catalogue. */
  private accessOf(instruction: Instruction): Access {
    const { control, mnemonic } = instruction.form;
    // A conditional branch's target is an offset in the object, which means nothing in the program.
    const text = control === 'branch' ? mnemonic : this.unit.program.names.textOf(instruction);
    return { instruction: text, position: this.lineOf(instruction) };
  }

  /** Describes the two ends of a gadget's path, which is a list of the flow's steps. */
  private reasonOfPath({ instructions }: MachineFlow, path: readonly number[]): Reason {
    const load = this.accessOf(instructions[path[0]]);
    return {
      load: path[0] === ARGUMENTS_STEP ? { ...load, instruction: 'arguments' } : load,
      use: this.accessOf(instructions[path.at(-1)!]),
    };
  }

  /** The reason for a fence that directly precedes a return or an indirect branch, which has one whatever is loaded. */
  private reasonOfBranch(fence: Instruction): Reason | undefined {
    const { cfg } = this.unit.program;
    const branch = cfg.target(fence, 'fall-through');
    if (!branch || (branch.form.control !== 'return' && !isIndirect(branch.form))) return undefined;
    const isReturn = branch.form.control === 'return' || cfg.exitOf(branch) === 'return';
    return { load: isReturn ? RETURN_ADDRESS : ANY_REGISTER, use: this.accessOf(branch) };
  }

  /** For as many of these fences of the routine as possible, finds a gadget that would be open without that fence. */
  private findGadgets(routine: Routine, fences: readonly Instruction[]): Map<Instruction, Reason> {
    const flow = machineFlow(this.unit.program, routine, this.semantics.withArguments(NO_EFFECT));
    const { instructions } = flow;
    // The search for a fence's gadget, `justifier`, takes a flow with the fences removed, and the steps where they
    // were.
    const fenceSteps = [...flow.effects.keys()].filter(
      (step) => flow.effects[step].fence && isFence(instructions[step]),
    );
    const unfencedEffects = [...flow.effects];
    for (const step of fenceSteps) unfencedEffects[step] = NO_EFFECT;

    const reasons = new Map<Instruction, Reason>();
    const unexplained = new Set(fences);
    for (const { paths, onEntry } of SEARCHES) {
      if (unexplained.size === 0) break;
      const effects = unfencedEffects.with(ARGUMENTS_STEP, onEntry);
      const justify = PROPERTIES[paths].justifier({ ...flow, effects }, fenceSteps);
      for (const step of fenceSteps.filter((each) => unexplained.has(instructions[each]))) {
        const path = justify(step);
        if (!path) continue;
        reasons.set(instructions[step], this.reasonOfPath(flow, path));
        unexplained.delete(instructions[step]);
      }
    }
    return reasons;
  }

  /** Makes the catalogue's entry for each of these fences of the routine. */
  describe(routine: Routine, fences: readonly Instruction[]): CountedFence[] {
    // A return's fence is there for the return, whatever gadgets it also closes.
    const others = fences.filter((fence) => this.reasonOfBranch(fence)?.load !== RETURN_ADDRESS);
    const gadgets = this.findGadgets(routine, others);
    return fences.map((fence) => {
      const reason = gadgets.get(fence) ?? this.reasonOfBranch(fence);
      const position = this.lineOf(fence) ?? reason?.use?.position ?? reason?.load?.position;
      return { function: routine.fn.name, position, ...reason };
    });
  }
}
