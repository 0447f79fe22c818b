// Unwind records as .cfi directives, so that the assembler works their distances out again.
import { Cursor } from '../elf/bytes.js';
import { SymbolType } from '../elf/elf.js';
import { isPlainStep, stepsOf, type FrameStep } from '../elf/unwind-rows.js';
import { readDescriptions, type Description } from '../elf/unwind.js';
import { liftExceptionTable } from './exception-tables.js';
import type { Original } from './input-object.js';
import { Phase, type Part } from './lifted-section.js';
import { plus } from './text.js';

const DATA_ALIGNMENT = -8;
const RETURN_ADDRESS = 16;

/** What `.cfi_startproc` says by itself. */
const AT_ENTRY = ['.cfi_def_cfa 7,8', '.cfi_escape 144,1'];

/** The assembler must follow what the frame is reckoned from, for the sake of rewrites. The rest is opaque to it. */
function directiveOf({ opcode, bytes }: FrameStep): string {
  const at = new Cursor(bytes, 1, '.eh_frame');
  const factored = (): number => at.leb128(true) * DATA_ALIGNMENT;
  const spellings: Record<number, () => string> = {
    0x0a: () => 'remember_state',
    0x0b: () => 'restore_state',
    0x0c: () => `def_cfa ${at.leb128()},${at.leb128()}`,
    0x0d: () => `def_cfa_register ${at.leb128()}`,
    0x0e: () => `def_cfa_offset ${at.leb128()}`,
    0x12: () => `def_cfa ${at.leb128()},${factored()}`,
    0x13: () => `def_cfa_offset ${factored()}`,
  };
  return `.cfi_${spellings[opcode]?.() ?? `escape ${bytes.join()}`}`;
}

/** The shared entry's steps come first. */
function allSteps(record: Description): FrameStep[] {
  return stepsOf({ ...record, instructions: Buffer.concat([record.common.instructions, record.instructions]) });
}

/** Each rule that can apply, with the address from which it does. */
export function rulesOf(record: Description): (readonly [number, string])[] {
  const applies = ({ opcode, advance, from }: FrameStep): boolean =>
    opcode !== 0 && !advance && (from < record.end || from === record.start);
  return allSteps(record)
    .filter(applies)
    .map((step) => [step.from, directiveOf(step)]);
}

function isSupported(record: Description): boolean {
  const { augmentation, codeAlignment, dataAlignment } = record.common;
  const isUsual = /^(?:z[RLPS]*)?$/.test(augmentation) && codeAlignment === 1 && dataAlignment === DATA_ALIGNMENT;
  return isUsual && allSteps(record).every(isPlainStep);
}

function personalityOf(original: Original, frames: Part, place: number): string | undefined {
  const relocation = frames.relocations.find(({ offset }) => offset === place - frames.region!.start);
  const symbol = relocation && original.symbols.all[relocation.symbol];
  if (symbol?.type !== SymbolType.section) return symbol && symbol.alias + plus(relocation!.addend);
  const part = original.parts.get(symbol.section ?? -1);
  return part?.isCode ? part.label(relocation!.addend) : part && part.origin + plus(relocation!.addend);
}

function liftRecord(original: Original, record: Description): void {
  const { common, start, end, table } = record;
  const [part, frames] = [original.partAt(start)!, original.partAt(record.place)!];
  const offsetOf = (address: number): number => address - part.region!.start;
  const personality = common.personality && personalityOf(original, frames, common.personality.place);
  if (!isSupported(record) || end < start || end > part.region!.end || (common.personality && !personality))
    return original.refuseAt(start, 'its unwind record is damaged, or of a form that is not supported');
  const rules = rulesOf(record);
  const isUsual = AT_ENTRY.every((line, index) => rules[index]?.[0] === start && rules[index][1] === line);
  part.note(
    offsetOf(start),
    Phase.open,
    isUsual ? '.cfi_startproc' : '.cfi_startproc simple',
    ...(personality ? [`.cfi_personality ${common.personality!.encoding},${personality}`] : []),
    ...(table === 0 ? [] : [`.cfi_lsda ${common.exceptionTable},${liftExceptionTable(original, record)}`]),
    ...(common.augmentation.includes('S') ? ['.cfi_signal_frame'] : []),
    ...(common.returnRegister === RETURN_ADDRESS ? [] : [`.cfi_return_column ${common.returnRegister}`]),
  );
  const phaseAt = (address: number): Phase => (address === start ? Phase.open : Phase.close);
  for (const [from, line] of rules.slice(isUsual ? AT_ENTRY.length : 0)) part.note(offsetOf(from), phaseAt(from), line);
  part.note(offsetOf(end), phaseAt(end), '.cfi_endproc');
}

/** Gives the sections whose contents the directives stand for. */
export function liftFrames(original: Original): Set<Part> {
  const records = readDescriptions(original.program.image).sort((a, b) => a.start - b.start || a.end - b.end);
  for (const [index, record] of records.entries()) {
    if (record.start < records[index - 1]?.end) original.refuseAt(record.start, 'two unwind records overlap');
    else liftRecord(original, record);
  }
  const written = new Set(records.map(({ place }) => original.partAt(place)!));
  for (const part of written) part.isElastic = true;
  return written;
}
