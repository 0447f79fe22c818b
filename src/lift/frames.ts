// Lifts the records of .eh_frame to .cfi directives among the instructions, so that the assembler works out their
// distances again.
//
//     DW_CFA_advance_loc 1                        .cfi_startproc
//     DW_CFA_def_cfa_offset 16       becomes      (the first instruction, of one byte)
//     DW_CFA_offset %rbp, -16                     .cfi_def_cfa_offset 16
//                                                 .cfi_escape 134,2
import { Cursor } from '../elf/bytes.js';
import { SymbolType } from '../elf/elf.js';
import { isPlainStep, stepsOf, type FrameStep } from '../elf/unwind-rows.js';
import { readDescriptions, type Description } from '../elf/unwind.js';
import { liftExceptionTable } from './exception-tables.js';
import type { InputObject } from './input-object.js';
import { Order, type LiftedSection } from './lifted-section.js';
import { plus } from './text.js';

/** A directive, and the address from which it applies. */
export interface UnwindRule {
  readonly from: number;
  readonly directive: string;
}

const DW_CFA = {
  nop: 0x00,
  remember_state: 0x0a,
  restore_state: 0x0b,
  def_cfa: 0x0c,
  def_cfa_register: 0x0d,
  def_cfa_offset: 0x0e,
  def_cfa_sf: 0x12,
  def_cfa_offset_sf: 0x13,
} as const;

/** The factors and the return address's column that the assembler uses for x86-64. */
const CODE_ALIGNMENT = 1;
const DATA_ALIGNMENT = -8;
const RETURN_ADDRESS_COLUMN = 16;

/**
 * The augmentations that directives can express: a pointer encoding, an exception table, a personality, a signal frame.
 */
const SUPPORTED_AUGMENTATION = /^(?:z[RLPS]*)?$/;

/** The rules that a plain `.cfi_startproc` implies: the CFA is %rsp+8, and the return address lies just below it. */
const DEFAULT_RULES = ['.cfi_def_cfa 7,8', '.cfi_escape 144,1'];

/**
 * Writes a call frame instruction as a directive. Those that set the CFA are written by name, because the hardener
 * adjusts the CFA around the pushes that it adds, and the assembler must know its value for that. The rest stay bytes.
 */
function directiveOf({ opcode, bytes }: FrameStep): string {
  const operands = new Cursor(bytes, 1, '.eh_frame');
  const unsigned = (): number => operands.leb128();
  const factored = (): number => operands.leb128(true) * DATA_ALIGNMENT;
  switch (opcode) {
    case DW_CFA.remember_state:
      return '.cfi_remember_state';
    case DW_CFA.restore_state:
      return '.cfi_restore_state';
    case DW_CFA.def_cfa:
      return `.cfi_def_cfa ${unsigned()},${unsigned()}`;
    case DW_CFA.def_cfa_sf:
      return `.cfi_def_cfa ${unsigned()},${factored()}`;
    case DW_CFA.def_cfa_register:
      return `.cfi_def_cfa_register ${unsigned()}`;
    case DW_CFA.def_cfa_offset:
      return `.cfi_def_cfa_offset ${unsigned()}`;
    case DW_CFA.def_cfa_offset_sf:
      return `.cfi_def_cfa_offset ${factored()}`;
    default:
      return `.cfi_escape ${bytes.join()}`;
  }
}

/** Lists a record's call frame instructions, after the initial ones of the common entry (CIE) that it refers to. */
function allSteps(record: Description): FrameStep[] {
  return stepsOf({ ...record, instructions: Buffer.concat([record.common.instructions, record.instructions]) });
}

/**
 * Lists a record's rules in order. A rule that would start at or past the end of the code never applies, and is left
 * out.
 */
export function rulesOf(record: Description): UnwindRule[] {
  const isRule = ({ opcode, advance }: FrameStep): boolean => opcode !== DW_CFA.nop && !advance;
  const applies = ({ from }: FrameStep): boolean => from < record.end || from === record.start;
  return allSteps(record)
    .filter((step) => isRule(step) && applies(step))
    .map((step) => ({ from: step.from, directive: directiveOf(step) }));
}

/** Whether the record covers a range within its code section, and directives can express all of it. */
function isSupported(record: Description, code: LiftedSection): boolean {
  const { augmentation, codeAlignment, dataAlignment } = record.common;
  const hasUsualFactors = codeAlignment === CODE_ALIGNMENT && dataAlignment === DATA_ALIGNMENT;
  if (!SUPPORTED_AUGMENTATION.test(augmentation) || !hasUsualFactors || !allSteps(record).every(isPlainStep))
    return false;
  return record.start <= record.end && record.end <= code.region!.end;
}

/** Writes an expression for the personality routine, from the relocation of the pointer at `place` in .eh_frame. */
function personalityAt(object: InputObject, ehFrame: LiftedSection, place: number): string | undefined {
  const relocation = ehFrame.relocations.find(({ offset }) => offset === ehFrame.offsetOf(place));
  const symbol = relocation && object.symbols.all[relocation.symbol];
  if (!symbol) return undefined;
  if (symbol.type !== SymbolType.section) return symbol.alias + plus(relocation.addend);
  const section = object.sectionOf(symbol);
  if (!section) return undefined;
  return section.isCode ? section.label(relocation.addend) : section.startLabel + plus(relocation.addend);
}

/** Writes the directives that follow `.cfi_startproc` and are about the whole record, and lifts its exception table. */
function attributeDirectives(object: InputObject, record: Description, personality: string | undefined): string[] {
  const { common } = record;
  const lines: string[] = [];
  if (personality) lines.push(`.cfi_personality ${common.personality!.encoding},${personality}`);
  if (record.table !== 0) lines.push(`.cfi_lsda ${common.exceptionTable},${liftExceptionTable(object, record)}`);
  if (common.augmentation.includes('S')) lines.push('.cfi_signal_frame');
  if (common.returnRegister !== RETURN_ADDRESS_COLUMN) lines.push(`.cfi_return_column ${common.returnRegister}`);
  return lines;
}

/** Inserts the directives of one record (FDE) into the code that it covers. */
function liftRecord(object: InputObject, record: Description): void {
  const { common, start, end } = record;
  const code = object.sectionAt(start)!;
  const personality =
    common.personality && personalityAt(object, object.sectionAt(record.place)!, common.personality.place);
  if (!isSupported(record, code) || (common.personality && !personality)) {
    object.refuseAt(start, 'its unwind record is damaged, or of a form that is not supported');
    return;
  }
  // A later rule describes the instruction before it, so it must stay ahead of any fence that is put in between.
  const insertAt = (address: number, ...lines: string[]): void =>
    code.insert(code.offsetOf(address), address === start ? Order.frameStart : Order.endOfPrevious, ...lines);

  const rules = rulesOf(record);
  const startsWithDefaults = DEFAULT_RULES.every(
    (directive, index) => rules[index]?.from === start && rules[index].directive === directive,
  );
  insertAt(
    start,
    startsWithDefaults ? '.cfi_startproc' : '.cfi_startproc simple',
    ...attributeDirectives(object, record, personality),
  );
  const explicitRules = startsWithDefaults ? rules.slice(DEFAULT_RULES.length) : rules;
  for (const { from, directive } of explicitRules) insertAt(from, directive);
  insertAt(end, '.cfi_endproc');
}

/** Lifts every unwind record. Returns the sections that held them, whose bytes must then not be written as well. */
export function liftFrames(object: InputObject): Set<LiftedSection> {
  const records = readDescriptions(object.program.image).sort((a, b) => a.start - b.start || a.end - b.end);
  for (const [index, record] of records.entries()) {
    const overlapsPrevious = index > 0 && record.start < records[index - 1].end;
    if (overlapsPrevious) object.refuseAt(record.start, 'two unwind records overlap');
    else liftRecord(object, record);
  }
  const unwindSections = new Set(records.map(({ place }) => object.sectionAt(place)!));
  for (const section of unwindSections) section.layoutMayChange = true;
  return unwindSections;
}
