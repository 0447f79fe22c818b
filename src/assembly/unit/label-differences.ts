// Which memory accesses does hand-written data name by a difference of labels?
//
//     copy:   movq %rdx, %rcx
//     1:      movq (%rsi), %rax
//             ...
//     faults: .long 1b - copy
//
// A handler of faults may compare an address with such an entry, so no fence may come between the label and the access.
// The object shows only a number there, so the text is searched. Any name in a data statement with a minus counts.
import { accessesMemory } from '../../binary/decode/form.js';
import type { Program } from '../../binary/program.js';
import type { Source } from '../text/source.js';
import type { StatementRanges } from '../text/statement-ranges.js';
import { emitsBytes, labelName, type Statement } from '../text/statement.js';
import { describesCode } from './sections.js';

/**
 * The names in hand-written differences, other than those of jump tables, of unwind tables, and those that have a
 * relocation, all of which the object explains. `1b` gives `1`, which stands for every label of that number.
 */
function namesInDifferences({ image, tables }: Program, ranges: StatementRanges): Set<string> {
  const inTables = new Set([...tables.values()].flatMap((entries) => [...entries.keys()]));
  const statements = new Set<Statement>();
  for (const { statement, start, section } of ranges.all) {
    if (statement.kind !== 'data' || !statement.isHandWritten || !statement.text.includes('-') || section < 0) continue;
    const isExplained = inTables.has(start) || image.relocations.has(start);
    if (!isExplained && !describesCode(image.elf.sections[section])) statements.add(statement);
  }
  const names = [...statements].flatMap(({ text }) => text.match(/\d+(?=[bf]\b)|[a-z_.$][\w.$]*/gi) ?? []);
  return new Set(names);
}

/**
 * The addresses of such accesses. Only those count that code falls into, and that no call or indirect jump enters,
 * since only those have a place for their fence above the label.
 */
export function accessesInDifferences(
  program: Program,
  { statements, options }: Source,
  ranges: StatementRanges,
): Set<number> {
  // An object has lost its differences of labels, and those that lifting writes name no fault.
  if (options.isLifted || !statements.some(({ isHandWritten }) => isHandWritten)) return new Set();
  const names = namesInDifferences(program, ranges);
  const hasNamedLabel = ({ id }: Statement): boolean => {
    for (let at = id - 1; at >= 0 && !emitsBytes(statements[at]); at--)
      if (statements[at].kind === 'label' && names.has(labelName(statements[at]))) return true;
    return false;
  };
  const found = (names.size > 0 ? ranges.all : []).filter(({ statement, start, size }) => {
    const access = size > 0 && statement.kind === 'instruction' ? program.cfg.at(start) : undefined;
    if (!access || !accessesMemory(access.form)) return false;
    return program.cfg.isFallenInto(access) && !program.cfg.isEntered(access) && hasNamedLabel(statement);
  });
  return new Set(found.map(({ start }) => start));
}
