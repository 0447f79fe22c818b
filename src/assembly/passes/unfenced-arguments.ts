// Which registers may hold a loaded, unfenced value when a routine is entered?
//
//     f:      movq (%rdi), %rdi
//             lfence
//             call helper
//     helper: movq (%rdi), %rax       # If f is the only caller, this needs no fence.
//
// The answer is all of them, unless every caller is in this file and has been hardened already. It is then the union of
// what those callers leave unfenced at their calls.
//
// A unit is a part of a register that is tracked on its own, such as the low byte of %rax. A routine is *exposed* if
// code outside the file can enter it.
import { unfencedUnits, type UnitSet } from '../../analysis/unit-sets.js';
import { SectionFlag } from '../../elf/elf.js';
import type { Region } from '../../elf/image.js';
import { isIndirect } from '../../binary/decode/form.js';
import { calleeOf, UNTRUSTED_SET } from '../../binary/lvi/calls.js';
import type { MachineFlow } from '../../binary/lvi/flow.js';
import type { Program, Routine } from '../../binary/program.js';
import type { Unit } from '../unit/unit.js';

const NOTHING: UnitSet = 0n;

/** Whether some code that is not hardened, or not understood, may call any routine with anything unfenced. */
function hasUnseenCallers(unit: Unit): boolean {
  const { undecodable, resolutions } = unit.program;
  if (unit.hasUnknownInstructions || undecodable.length > 0) return true;
  return [...resolutions.keys()].some(({ form, address }) => isIndirect(form) && unit.isExcluded(address));
}

export class UnfencedArguments {
  private readonly program: Program;
  private readonly hasUnseenCallers: boolean;
  private readonly routinesInSection = new Map<Region | undefined, number>();
  private readonly hardened = new Set<Routine>();
  /** What the callers that have been hardened so far pass to each routine unfenced. */
  private readonly passed = new Map<Routine, UnitSet>();

  constructor(unit: Unit) {
    this.program = unit.program;
    this.hasUnseenCallers = hasUnseenCallers(unit);
    for (const { entry } of unit.program.routines.values()) {
      const section = unit.program.image.regionAt(entry);
      this.routinesInSection.set(section, (this.routinesInSection.get(section) ?? 0) + 1);
    }
  }

  /**
   * Whether any link that keeps the routine keeps one of its callers too. An audit of the linked file takes a function
   * with no callers to be exposed, and would report its arguments. A linker drops whole sections, so a caller must
   * share the routine's section; or else the routine must have its section to itself, and a caller be in no COMDAT
   * group.
   */
  private alwaysHasCaller({ entry, callers }: Routine): boolean {
    const { image } = this.program;
    const own = image.regionAt(entry)!;
    const isAlone = this.routinesInSection.get(own) === 1;
    return [...callers].some((caller) => {
      const callersRegion = image.regionAt(caller.entry)!;
      const isInGroup = (callersRegion.section.flags & SectionFlag.group) !== 0;
      return callersRegion === own || (isAlone && !isInGroup);
    });
  }

  /** What must be taken to be unfenced on entry to the routine, given the callers that have been recorded so far. */
  of(routine: Routine): UnitSet {
    // Nothing enters by a label that only names an enclave instruction for the handler of its faults.
    if (this.program.encluLabels.has(routine.entry)) return NOTHING;
    if (routine.exposed || this.hasUnseenCallers) return UNTRUSTED_SET;
    // An audit accepts an address-taken routine without a caller, since indirect branches pass nothing unfenced.
    if (!routine.isAddressTaken && !this.alwaysHasCaller(routine)) return UNTRUSTED_SET;
    const areAllRecorded = [...routine.callers].every((caller) => this.hardened.has(caller));
    return areAllRecorded ? (this.passed.get(routine) ?? NOTHING) : UNTRUSTED_SET;
  }

  /** Records what a routine passes to those that it calls or jumps to. `flow` is the routine with its fences in. */
  recordCaller(routine: Routine, flow: MachineFlow): void {
    this.hardened.add(routine);
    // An exposed routine trusts no caller, so what it is passed makes no difference.
    if ([...routine.callees].every(({ exposed }) => exposed)) return;
    const unfenced = unfencedUnits(flow, NOTHING);
    for (const [step, instruction] of flow.instructions.entries()) {
      // A call may have several steps. That of a fence before it transfers nothing, and so is passed over.
      const mayBeCall = flow.effects[step].transfers.length > 0 && flow.roles[step] !== 'arguments';
      const callee = flow.exitTargets.get(step) ?? (mayBeCall ? calleeOf(this.program, instruction) : undefined);
      if (callee) this.passed.set(callee, (this.passed.get(callee) ?? NOTHING) | (unfenced[step] & UNTRUSTED_SET));
    }
  }
}
