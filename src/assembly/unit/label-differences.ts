// Finds the accesses that hand-written data names by a difference of labels. The object shows only a number there.
import type { Program } from '../../binary/program.js';
import { DESCRIBES_CODE } from '../verify/label-distances.js';
import type { StatementRanges } from '../text/markers.js';
import { labelName, type Source, type Statement } from '../text/source.js';

/** A numbered label stands for all of that number. */
function namesInDifferences({ image, tables }: Program, statementRanges: StatementRanges): Set<string> {
  const inTables = new Set([...tables.values()].flatMap((entries) => [...entries.keys()]));
  const statements = new Set<Statement>();
  for (const { statement, start, section } of statementRanges.all) {
    if (statement.kind !== 'data' || !statement.isHandWritten || !statement.text.includes('-') || section < 0) continue;
    const isExplained = inTables.has(start) || image.relocations.has(start);
    if (!isExplained && !DESCRIBES_CODE.test(image.elf.sections[section].name)) statements.add(statement);
  }
  const names = [...statements].flatMap(({ text }) => text.match(/\d+(?=[bf]\b)|[a-z_.$][\w.$]*/gi) ?? []);
  return new Set(names);
}

/** Their addresses. Only one that code falls into has a place for its fence above its label. */
export function findMeasured(program: Program, { statements }: Source, statementRanges: StatementRanges): Set<number> {
  if (!statements.some(({ isHandWritten }) => isHandWritten)) return new Set();
  const names = namesInDifferences(program, statementRanges);
  const isNamed = ({ id }: Statement): boolean => {
    for (let at = id - 1; at >= 0 && !/^(?:instruction|data|padding)$/.test(statements[at].kind); at--)
      if (statements[at].kind === 'label' && names.has(labelName(statements[at]))) return true;
    return false;
  };
  const found = (names.size > 0 ? statementRanges.all : []).filter(({ statement, start, size }) => {
    const access = size > 0 && statement.kind === 'instruction' ? program.cfg.at(start) : undefined;
    const isFallenInto = access && program.cfg.isFallenInto(access);
    return isFallenInto && !program.cfg.isEntered(access) && (access.form.memory?.size ?? 0) > 0 && isNamed(statement);
  });
  return new Set(found.map(({ start }) => start));
}
