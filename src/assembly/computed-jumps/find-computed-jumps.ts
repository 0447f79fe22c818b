// Which indirect branches count on the distances between instructions, which fences change? There are two kinds:
//
//     leaq slots(%rip), %r11          leaq   slots(%rip), %r11
//     shlq $4, %rax                   movzbl table(%rax), %eax    # table: .byte 0, 16, 32
//     addq %rax, %r11                 addq   %rax, %r11
//     jmpq *%r11                      jmpq   *%r11
//
// The label that the offset is added to is called the base, and the code that it selects is a slot. A table of
// differences of labels is safe, since the assembler works it out again, and so is all that a compiler wrote.
import type { Instruction } from '../../binary/module/instruction.js';
import type { Table } from '../../binary/recovery/jump-tables.js';
import type { Unit } from '../unit/unit.js';

export interface ComputedJump {
  /** It may be a call or a return too. */
  readonly branch: Instruction;
  /** Each address in the code that its target may be computed from. */
  readonly bases: readonly number[];
  /** Whether its offsets, as far as they come from tables, are known to be all of the old layout. */
  readonly hasOldOffsets: boolean;
}

/** Whether a table of offsets into the code is hand-written as numbers. Its first entry that is not 0 decides. */
function isWrittenAsNumbers(unit: Unit, { start, size, base }: Table): boolean {
  const { image, cfg } = unit.program;
  let place = start;
  while (image.numberAt(place, size, false) === 0) place += size;
  const range = unit.statementRanges.at(place);
  return cfg.has(base) && range?.statement.isHandWritten === true && unit.isLiteralData(range);
}

/** Whether the text was lifted from an object, and has this table of offsets into the code as plain bytes. */
function isLiftedAsNumbers({ source, program: { image } }: Unit, { start, end, base }: Table): boolean {
  if (!source.options.isLifted || !image.isCode(base)) return false;
  return ![...image.relocations.keys()].some((place) => start <= place && place < end);
}

/** Whether --leave covers all of the function at this address, so that no distance within it changes. */
export function isInExcludedFunction(unit: Unit, address: number): boolean {
  const fn = unit.program.functions.at(address);
  if (!fn) return false;
  const ranges = fn.ranges.flatMap((part) => unit.statementRanges.overlapping(part));
  return ranges.every(({ start, statement }) => unit.isExcluded(start) || statement.kind === 'padding');
}

export function findComputedJumps(unit: Unit): ComputedJump[] {
  const { functions, resolutions } = unit.program;
  const isHandWrittenAt = (address: number): boolean =>
    unit.statementRanges.at(address)?.statement.isHandWritten ?? false;
  const found: ComputedJump[] = [];
  for (const [branch, { dependsOnLayout, layoutBases, tables }] of resolutions) {
    const addsNumber = dependsOnLayout && (unit.isHandWritten(branch) || layoutBases.some(isHandWrittenAt));
    const holdsNumbers = (table: Table): boolean => isWrittenAsNumbers(unit, table) || isLiftedAsNumbers(unit, table);
    if (!addsNumber && !tables.some(holdsNumbers)) continue;

    const bases = [...new Set([...layoutBases, ...tables.map(({ base }) => base)])];
    const staysInFunction = bases.every((base) => functions.at(base) === functions.at(branch.address));
    if (staysInFunction && isInExcludedFunction(unit, branch.address)) continue;
    found.push({ branch, bases, hasOldOffsets: tables.every((table) => isLiftedAsNumbers(unit, table)) });
  }
  return found;
}
