// Says of each fence in hardened code where it is, and which load and use need it.
import { ARGUMENTS_STEP } from '../../analysis/flow.js';
import type { Access, CountedFence, SourceLine } from '../../counts/format.js';
import { isIndirect } from '../../binary/decode/form.js';
import { UNTRUSTED } from '../../binary/decode/lanes.js';
import { machineFlow, type MachineFlow } from '../../binary/lvi/flow.js';
import type { Instruction } from '../../binary/module/instruction.js';
import type { Routine } from '../../binary/program.js';
import { PROPERTIES } from '../../pass/properties.js';
import { loadsInto, NO_EFFECT } from '../../x86/effect.js';
import type { Job } from '../unit/job.js';
import { HardenedSemantics } from '../passes/semantics.js';
import { sourceLines } from '../text/source-lines.js';

type Reason = Pick<CountedFence, 'load' | 'use'>;

/** A load says more than the arguments, which the callers may have fenced, and a value's own path more than another. */
const SEARCHES = (['value', 'all'] as const).flatMap((paths) =>
  [NO_EFFECT, loadsInto(UNTRUSTED)].map((onEntry) => ({ paths, onEntry })),
);

export const isFence = ({ form }: Instruction): boolean => form.mnemonic === 'lfence';

export class FenceReasons {
  private readonly lines: (SourceLine | undefined)[];
  private readonly semantics: HardenedSemantics;

  constructor(private readonly job: Job) {
    this.lines = sourceLines(job.source);
    this.semantics = new HardenedSemantics(job);
  }

  private positionOf(instruction: Instruction): SourceLine | undefined {
    return this.lines[this.job.fenceSites.statementOf(instruction)?.id ?? -1];
  }

  /** A jump's target is an offset in the object, which means nothing in the program. */
  private access(instruction: Instruction): Access {
    const { control, mnemonic } = instruction.form;
    const text = control === 'branch' ? mnemonic : this.job.program.names.textOf(instruction);
    return { instruction: text, position: this.positionOf(instruction) };
  }

  private reasonAlong({ instructions }: MachineFlow, path: readonly number[]): Reason {
    const load = this.access(instructions[path[0]]);
    return {
      load: path[0] === ARGUMENTS_STEP ? { ...load, instruction: 'arguments' } : load,
      use: this.access(instructions[path.at(-1)!]),
    };
  }

  /** These have a fence whatever is loaded. */
  private reasonInBranch(fence: Instruction): Reason | undefined {
    const next = this.job.program.cfg.target(fence, 'fall-through');
    if (!next || (next.form.control !== 'return' && !isIndirect(next.form))) return undefined;
    const isReturn = next.form.control === 'return' || this.job.program.cfg.exitOf(next) === 'return';
    return { load: { instruction: isReturn ? 'return address' : 'any register' }, use: this.access(next) };
  }

  private gadgetsOf(routine: Routine, fences: readonly Instruction[]): Map<Instruction, Reason> {
    const reasons = new Map<Instruction, Reason>();
    const flow = machineFlow(this.job.program, routine, this.semantics.with(NO_EFFECT));
    const positions = [...flow.effects.keys()].filter(
      (step) => flow.effects[step].fence && isFence(flow.instructions[step]),
    );
    const effects = [...flow.effects];
    for (const step of positions) effects[step] = NO_EFFECT;
    const wanted = new Set(fences);
    for (const { paths, onEntry } of SEARCHES) {
      if (wanted.size === 0) break;
      const justify = PROPERTIES[paths].justifier(
        { ...flow, effects: effects.with(ARGUMENTS_STEP, onEntry) },
        positions,
      );
      for (const step of positions.filter((each) => wanted.has(flow.instructions[each]))) {
        const path = justify(step);
        if (!path) continue;
        reasons.set(flow.instructions[step], this.reasonAlong(flow, path));
        wanted.delete(flow.instructions[step]);
      }
    }
    return reasons;
  }

  /** `fences` are some of the routine's. */
  describe(routine: Routine, fences: readonly Instruction[]): CountedFence[] {
    const isOfReturn = (fence: Instruction): boolean =>
      this.reasonInBranch(fence)?.load?.instruction === 'return address';
    const gadgets = this.gadgetsOf(
      routine,
      fences.filter((fence) => !isOfReturn(fence)),
    );
    return fences.map((fence) => {
      const reason = gadgets.get(fence) ?? this.reasonInBranch(fence);
      const position = this.positionOf(fence) ?? reason?.use?.position ?? reason?.load?.position;
      return { function: routine.fn.name, position, ...reason };
    });
  }
}
