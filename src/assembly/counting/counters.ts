// For --count-fences, gives each fence of code that is hardened already a counter of how often it runs:
//
//     lfence                  becomes     lfence
//     cmpq %rcx, %rdx                     lock incq .Lmirfence_counters+0(%rip)
//                                         cmpq %rcx, %rdx
//
// No register or flag changes, and no gadget opens. The object also gets a catalogue that says what each counter is
// for, and the code that writes the counts at exit.
import { createHash } from 'node:crypto';
import { findStacks, Stack } from '../../binary/analyses/stack-pointer.js';
import type { Instruction } from '../../binary/module/instruction.js';
import {
  CATALOGUE_SECTION,
  COUNTERS_SECTION,
  COUNTS_VERSION,
  hasCounters,
  type Catalogue,
  type CountedFence,
} from '../../counts/format.js';
import { MirfenceError } from '../../support/diagnostics.js';
import type { Edits } from '../edit/edits.js';
import { HardenedSemantics } from '../passes/semantics.js';
import type { Source } from '../text/source.js';
import { directiveOf, locationOf } from '../text/statement.js';
import { quoted } from '../text/strings.js';
import type { Diagnostics } from '../unit/diagnostics.js';
import type { Unit } from '../unit/unit.js';
import { COUNT_WRITER } from './count-writer.js';
import { FenceReasons, isFence } from './fence-reasons.js';
import { placeCounter } from './place-counter.js';

const COUNTERS = '.Lmirfence_counters';
/** These two are in bytes. */
const COUNTER_SIZE = 8;
const ID_SIZE = 8;

const incrementOf = (index: number): string => `lock incq ${COUNTERS}+${COUNTER_SIZE * index}(%rip)`;

/** The text of the object's block of counters and of its catalogue. A hash of the source ties the one to the other. */
function storageFor(source: Source, fences: readonly CountedFence[]): string {
  const id = createHash('sha256').update(source.text, 'latin1').digest().subarray(0, ID_SIZE);
  const catalogue: Catalogue = { version: COUNTS_VERSION, id: id.toString('hex'), fences };
  const { withNames = String } = source.options;
  const json = JSON.stringify(catalogue, (_, value) => (typeof value === 'string' ? withNames(value) : value));
  return `
  .att_syntax
  .section ${COUNTERS_SECTION},"aw",@progbits
  .balign ${COUNTER_SIZE}
  .byte ${id.join()}
  .quad ${fences.length}
${COUNTERS}: .zero ${COUNTER_SIZE * fences.length}
  .section ${CATALOGUE_SECTION},"",@progbits
  .asciz ${quoted(Buffer.from(json))}
`;
}

/** Runs the pass, unless the unit has counters already. Returns the text that has to follow the file's own. */
export function addCounters(unit: Unit, edits: Edits, diagnostics: Diagnostics): string {
  const { source, program } = unit;
  if (hasCounters(program.image.elf)) return '';
  const end = source.statements.find(({ text }) => directiveOf(text) === '.end');
  if (end) throw new MirfenceError("--count-fences adds text after the file's own; remove this", locationOf(end));

  const stackAt = findStacks(program, program.routines.values());
  const reasons = new FenceReasons(unit, new HardenedSemantics(unit, edits, diagnostics.unfenceable));
  // Routines can share code.
  const seen = new Set<Instruction>();
  const catalogue: CountedFence[] = [];
  for (const routine of program.routines.values()) {
    if (unit.mayBeData(routine)) continue;
    const counted: Instruction[] = [];
    for (const fence of routine.code.filter(isFence)) {
      if (seen.has(fence)) continue;
      seen.add(fence);
      const increment = incrementOf(catalogue.length + counted.length);
      const hasStack = stackAt(fence) !== Stack.none;
      const isPlaced = !unit.isExcluded(fence.address) && placeCounter(unit, edits, fence, increment, hasStack);
      if (isPlaced) counted.push(fence);
      else
        diagnostics.warn('not-counted', fence.address, 'this fence is not counted, since no counter can go beside it');
    }
    if (counted.length > 0) for (const entry of reasons.describe(routine, counted)) catalogue.push(entry);
  }
  // A file with no fences has a block too, since that is part of the build's identity.
  return storageFor(source, catalogue) + (catalogue.length === 0 ? '' : COUNT_WRITER);
}
