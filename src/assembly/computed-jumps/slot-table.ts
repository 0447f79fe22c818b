// The table that translates a section's old offsets to new addresses, and the code that reads it.
//
// The table has an entry for each byte of the original section. An entry is the distance from a trap to the
// instruction that started at that byte, plus `ENTRY_BIAS`. Where none started, the entry leads to the trap itself:
//
//     .Ltrap:  lfence; ud2
//     .Ltable: .long .Lslot0 - .Ltrap + 1     # Offset 0.
//              .fill 2, 4, 1                  # Offsets 1 and 2 are inside that instruction.
import type { Region } from '../../elf/image.js';
import type { Edits } from '../edit/edits.js';
import type { StatementRange } from '../text/statement-ranges.js';
import { SLOT_TABLES } from '../unit/sections.js';
import type { Unit } from '../unit/unit.js';

export const ENTRY_SIZE = 4;
/** Without this, an audit would find a distance to every instruction, and take each for an entry point. */
export const ENTRY_BIAS = 1;

export interface SlotTable {
  readonly section: Region;
  readonly label: string;
  readonly trapLabel: string;
  /** The old addresses of the instructions that have an entry. */
  readonly targets: readonly number[];
}

/** Whether the range is alignment, or NOPs that are written as bytes. */
export function isPadding({ program }: Unit, range: StatementRange): boolean {
  const { kind } = range.statement;
  if (kind === 'data') return program.code.sweep(range).every(({ form }) => form.operation === 'nop');
  return kind === 'padding';
}

/** The instructions that can be given a label: each that is a statement, and each among bytes that is known to run. */
function targetsIn(unit: Unit, section: Region): number[] {
  const targets: number[] = [];
  for (const { statement, start, end } of unit.statementRanges.overlapping(section)) {
    if (statement.kind === 'instruction') targets.push(start);
    if (statement.kind !== 'data') continue;
    for (let address = start; address < end; address++)
      if (unit.program.cfg.has(address) && unit.canInsertAt(address)) targets.push(address);
  }
  return targets;
}

/** `id` tells its labels from those of the file's other tables. */
export function makeSlotTable(unit: Unit, section: Region, id: string): SlotTable {
  const label = `.Lmirfence_slots${id}`;
  return { section, label, trapLabel: `${label}_trap`, targets: targetsIn(unit, section) };
}

/** Where the padding that directly precedes this address starts, or the address itself if there is none. */
function startOfPaddingBefore(unit: Unit, section: Region, address: number): number {
  let start = address;
  while (start > section.start) {
    const previous = unit.statementRanges.at(start - 1);
    if (!previous || !isPadding(unit, previous)) break;
    start = previous.start;
  }
  return start;
}

/** For each offset in the section, the target that a jump there comes to, if any. Padding leads to what follows it. */
function targetOfEachOffset(unit: Unit, { section, targets }: SlotTable): (number | undefined)[] {
  const byOffset = new Array<number | undefined>(section.end - section.start);
  for (const target of targets) {
    byOffset[target - section.start] = target;
    for (let address = startOfPaddingBefore(unit, section, target); address < target; address++)
      byOffset[address - section.start] ??= target;
  }
  return byOffset;
}

/** Labels each target, and returns the lines that define the trap and the table. Control must not fall into them. */
export function defineSlotTable(unit: Unit, edits: Edits, table: SlotTable): string[] {
  const byOffset = targetOfEachOffset(unit, table);
  const entries: string[] = [];
  // Each run of offsets with the same target takes one line.
  for (let offset = 0; offset < byOffset.length;) {
    const target = byOffset[offset];
    let count = 1;
    while (offset + count < byOffset.length && byOffset[offset + count] === target) count++;
    if (target === undefined) {
      entries.push(`.fill ${count}, ${ENTRY_SIZE}, ${ENTRY_BIAS}`);
    } else {
      const entry = `${edits.labelAt(target)} - ${table.trapLabel} + ${ENTRY_BIAS}`;
      entries.push(`.long ${new Array(count).fill(entry).join()}`);
    }
    offset += count;
  }
  return [
    `${table.trapLabel}: lfence; ud2`,
    `.pushsection ${SLOT_TABLES}, "a"`,
    `.balign ${ENTRY_SIZE}`,
    `${table.label}:`,
    ...entries,
    '.popsection',
  ];
}

/**
 * The lines that push a branch's new target. `register` holds the new address of the base plus an old offset. `base` is
 * the base's old address, and `baseLabel` a label there. No register or flag changes: the arithmetic uses only `not`
 * and `lea`, and the two registers that it borrows are saved below %rsp.
 */
export function lookUpTarget(table: SlotTable, register: string, base: number, baseLabel: string): string[] {
  const entryOfBase = ENTRY_SIZE * (base - table.section.start);
  return [
    `movq %${register}, -8(%rsp)`,
    'movq %rax, -16(%rsp)',
    'movq %rcx, -24(%rsp)',
    // The offset is register - base, which is register + ~base + 1.
    `leaq ${baseLabel}(%rip), %rax`,
    'notq %rax',
    'movq -8(%rsp), %rcx',
    'leaq 1(%rcx,%rax), %rcx',
    // It passes through memory, or an audit would see an address in the code used as an index, and take that for data.
    'movq %rcx, -32(%rsp)',
    'movq -32(%rsp), %rcx',
    // The target is trap + table[base + offset] - bias.
    `leaq ${table.label}(%rip), %rax`,
    'lfence',
    `movslq ${entryOfBase}(%rax,%rcx,${ENTRY_SIZE}), %rcx`,
    `leaq ${table.trapLabel}(%rip), %rax`,
    `leaq -${ENTRY_BIAS}(%rax,%rcx), %rcx`,
    'movq %rcx, -40(%rsp)',
    'movq -16(%rsp), %rax',
    'movq -24(%rsp), %rcx',
    'pushq -40(%rsp)',
  ];
}
