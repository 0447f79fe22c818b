// Where a function opens with a fence, a direct call that passes it nothing unfenced can enter after that fence.
import { unfencedUnits, unitsNeededOnEntry, type UnitSet } from '../../analysis/unit-sets.js';
import { SectionFlag, SymbolType } from '../../elf/elf.js';
import { UNTRUSTED } from '../../binary/decode/lanes.js';
import { calleeOf, UNTRUSTED_SET } from '../../binary/lvi/calls.js';
import { machineFlow, type MachineFlow } from '../../binary/lvi/flow.js';
import type { Instruction } from '../../binary/module/instruction.js';
import type { Routine } from '../../binary/program.js';
import { fromByteString } from '../../support/text.js';
import { NO_EFFECT, type Effect } from '../../x86/effect.js';
import { Order } from '../edit/edits.js';
import type { Job } from '../unit/job.js';
import { HardenedSemantics } from './semantics.js';

const NEEDS_ALL: Effect = { sinks: [{ kind: 'opaque', units: UNTRUSTED }], transfers: [], fence: false };

interface SecondEntry {
  readonly label: string;
  /** The instruction after the fence. */
  readonly first: Instruction;
  /** What must be fenced already. */
  readonly needs: UnitSet;
}

function secondEntry(job: Job, routine: Routine): SecondEntry | undefined {
  const { program, fenceSites } = job;
  const first = routine.code.find(({ address, form }) => address >= routine.entry && form.mnemonic !== 'endbr64');
  const isShared = (program.image.regionAt(routine.entry)!.section.flags & SectionFlag.group) !== 0;
  if (!first || isShared || job.isHandWritten(first) || !fenceSites.hasFence(first, 'start')) return undefined;
  if (
    program.cfg
      .directPredecessors(first)
      .some((each) => program.cfg.jumpTarget(each) === first && first.address !== routine.entry)
  )
    return undefined;
  if (routine.code.some((each) => program.cfg.jumpTarget(each)?.address === routine.entry)) return undefined;

  const flow = machineFlow(program, routine, new HardenedSemantics(job).with(NO_EFFECT));
  const fence = flow.effects.findIndex((effect) => effect.fence);
  // What it passes on to this file's routines has been taken to be fenced.
  const passesOn = (step: number): boolean =>
    (flow.exitTargets.get(step) ?? calleeOf(program, flow.instructions[step])) !== undefined;
  const effects = flow.effects.map((effect, step) =>
    step === fence ? NO_EFFECT : step > fence && passesOn(step) ? NEEDS_ALL : effect,
  );
  const needs = unitsNeededOnEntry({ effects, blocks: flow.blocks }) & UNTRUSTED_SET;
  return { label: `.Lmirfence_clean${fenceSites.statementOf(first)!.id}`, first, needs };
}

/**
 * Whether no link can send the call elsewhere. That takes a local name: --wrap, --defsym and a linker script redirect even
 * a hidden one. The text decides, since assemblers differ in which calls they leave to the linker.
 */
function isBound(job: Job, call: Instruction, redirectable: ReadonlySet<string>): boolean {
  const statement = job.fenceSites.statementOf(call)!;
  const name = /^callq?\s+("[^"\\]*"|[\w.$\x80-\xff]+)$/.exec(statement.text)?.[1].replaceAll('"', '');
  return (
    name !== undefined &&
    !redirectable.has(fromByteString(name)) &&
    !job.program.image.relocations.get(call.next - 4)?.symbol?.global &&
    !statement.isHandWritten &&
    job.edits.canReplace(call)
  );
}

/** `flows` has each routine with its fences in, and its arguments as it was hardened for. */
export function skipEntryFences(job: Job, flows: ReadonlyMap<Routine, MachineFlow>): void {
  const { program, edits } = job;
  const entries = new Map<Routine, SecondEntry | undefined>();
  const used = new Set<SecondEntry>();
  const redirectable = new Set(
    program.image.symbols.flatMap(({ name, global, type }) =>
      global || type === SymbolType.indirectFunction ? [name] : [],
    ),
  );
  for (const flow of flows.values()) {
    const unfenced = unfencedUnits(flow, 0n);
    for (const [step, call] of flow.instructions.entries()) {
      const callee = flow.effects[step].transfers.length > 0 && step > 0 ? calleeOf(program, call) : undefined;
      if (!callee || program.shared.has(call) || !isBound(job, call, redirectable)) continue;
      if (!entries.has(callee)) entries.set(callee, secondEntry(job, callee));
      const entry = entries.get(callee);
      if (!entry || unfenced[step] & entry.needs) continue;
      edits.replace({ start: call.address, end: call.next }, [`call ${entry.label}`]);
      used.add(entry);
    }
  }
  for (const { first, label } of used) edits.insert(first.address, Order.afterFence, [`${label}:`]);
}
