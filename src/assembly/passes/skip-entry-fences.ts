// With --tune, lets a direct call enter after its callee's opening fence, if it passes nothing unfenced that matters:
//
//     f:  lfence              becomes     f:  lfence
//         movq (%rdi), %rax               .Lmirfence_clean7:
//         ...                                 movq (%rdi), %rax
//                                             ...
//     g:  call f                          g:  call .Lmirfence_clean7
//
// No gadget opens, and other callers still pass the fence. Only a compiler's code is changed.
import { ARGUMENTS_STEP } from '../../analysis/flow.js';
import { unfencedUnits, unitsNeededOnEntry, type UnitSet } from '../../analysis/unit-sets.js';
import { SectionFlag, SymbolType } from '../../elf/elf.js';
import { UNTRUSTED } from '../../binary/decode/lanes.js';
import { calleeOf, UNTRUSTED_SET } from '../../binary/lvi/calls.js';
import { machineFlow, type MachineFlow } from '../../binary/lvi/flow.js';
import type { Instruction } from '../../binary/module/instruction.js';
import type { Program, Routine } from '../../binary/program.js';
import { getOrAdd } from '../../support/maps.js';
import { fromByteString } from '../../support/text.js';
import { NO_EFFECT, type Effect } from '../../x86/effect.js';
import { Order } from '../edit/chunks.js';
import type { Edits, ReadonlyEdits } from '../edit/edits.js';
import type { Unit } from '../unit/unit.js';
import type { HardenedSemantics } from './semantics.js';

/** The effect of an instruction that would leak any register that is not fenced. */
const USES_EVERYTHING: Effect = { sinks: [{ kind: 'opaque', units: UNTRUSTED }], transfers: [], fence: false };

/** A call of a bare name, with no `@PLT` and nothing added. The group is the name, which may be in quotation marks. */
const CALL_BY_NAME = /^callq?\s+("[^"\\]*"|[\w.$\x80-\xff]+)$/;
const DISPLACEMENT_SIZE = 4;

/** An entry to a routine that skips its opening fence. */
interface SecondEntry {
  readonly label: string;
  /** The instruction after the fence. */
  readonly first: Instruction;
  /** The registers that a caller must have fenced to enter here. */
  readonly mustBeFenced: UnitSet;
}

/** The routine's first instruction after any `endbr64`, if it has been given a fence that a call could skip. */
function fencedFirstInstruction(unit: Unit, edits: ReadonlyEdits, { code, entry }: Routine): Instruction | undefined {
  const first = code.find(({ address, form }) => address >= entry && form.operation !== 'end-branch');
  // The linker may keep another file's copy of a COMDAT group, which would not have the label.
  const isInGroup = (unit.program.image.regionAt(entry)!.section.flags & SectionFlag.group) !== 0;
  if (!first || isInGroup || unit.isHandWritten(first) || !edits.hasFence(first, 'start')) return undefined;
  // A fence that a jump leads to serves a loop as well as the entry.
  const { cfg } = unit.program;
  const loopsToEntry = code.some((each) => cfg.jumpTarget(each)?.address === entry);
  const jumpsPastEndBranch =
    first.address !== entry && cfg.directPredecessors(first).some((each) => cfg.jumpTarget(each) === first);
  return loopsToEntry || jumpsPastEndBranch ? undefined : first;
}

/** The registers whose values on entry would reach a sink if the routine's first fence were taken out. */
function protectedByFirstFence(program: Program, semantics: HardenedSemantics, routine: Routine): UnitSet {
  // No argument is marked as loaded, since the question is which ones are needed, whatever the caller passes.
  const flow = machineFlow(program, routine, semantics.withArguments(NO_EFFECT));
  const fenceStep = flow.effects.findIndex((effect) => effect.fence);
  const effects = flow.effects.map((effect, step) => {
    // What comes before the fence was never protected by it.
    if (step < fenceStep) return effect;
    if (step === fenceStep) return NO_EFFECT;
    // The file's other routines were hardened on the understanding that this one's arguments reach them fenced. So a
    // call, a jump or a fall-through to one of them counts as a use of every register.
    const callee = flow.exitTargets.get(step) ?? calleeOf(program, flow.instructions[step]);
    return callee ? USES_EVERYTHING : effect;
  });
  return unitsNeededOnEntry({ effects, blocks: flow.blocks }) & UNTRUSTED_SET;
}

/**
 * Whether a call is a compiler's, and no link can send it elsewhere. That takes a local name: --wrap, --defsym and a
 * linker script redirect even a hidden one. The text decides, since assemblers differ in which calls they relocate.
 */
function canRetarget(unit: Unit, call: Instruction, redirectableNames: ReadonlySet<string>): boolean {
  const statement = unit.statementOf(call)!;
  const name = CALL_BY_NAME.exec(statement.text)?.[1].replaceAll('"', '');
  if (name === undefined || redirectableNames.has(fromByteString(name))) return false;
  const isRelocatedToGlobal = unit.program.image.relocations.get(call.next - DISPLACEMENT_SIZE)?.symbol?.global;
  return !isRelocatedToGlobal && !statement.isHandWritten && unit.canReplace(call);
}

/**
 * Runs the pass. `fencedFlows` has the flow of each routine, which is its effects as numbered steps, with its fences in
 * and with the arguments that it was hardened for.
 */
export function skipEntryFences(
  unit: Unit,
  edits: Edits,
  semantics: HardenedSemantics,
  fencedFlows: ReadonlyMap<Routine, MachineFlow>,
): void {
  const { program } = unit;
  const redirectableNames = new Set(
    program.image.symbols
      .filter(({ global, type }) => global || type === SymbolType.indirectFunction)
      .map(({ name }) => name),
  );
  const entries = new Map<Routine, SecondEntry | undefined>();
  const secondEntryOf = (routine: Routine): SecondEntry | undefined => {
    const first = fencedFirstInstruction(unit, edits, routine);
    return (
      first && {
        label: `.Lmirfence_clean${unit.statementOf(first)!.id}`,
        first,
        mustBeFenced: protectedByFirstFence(program, semantics, routine),
      }
    );
  };

  const used = new Set<SecondEntry>();
  for (const flow of fencedFlows.values()) {
    const unfenced = unfencedUnits(flow, 0n);
    for (const [step, call] of flow.instructions.entries()) {
      // A call may have several steps. That of a fence before it transfers nothing, and so is passed over.
      if (step === ARGUMENTS_STEP || flow.effects[step].transfers.length === 0) continue;
      const callee = calleeOf(program, call);
      // Where routines share the call, another of them may leave more unfenced.
      if (!callee || program.shared.has(call) || !canRetarget(unit, call, redirectableNames)) continue;
      const entry = getOrAdd(entries, callee, () => secondEntryOf(callee));
      if (!entry || (unfenced[step] & entry.mustBeFenced) !== 0n) continue;
      edits.replace({ start: call.address, end: call.next }, [`call ${entry.label}`]);
      used.add(entry);
    }
  }
  for (const { first, label } of used) edits.insert(first.address, Order.afterFence, [`${label}:`]);
}
