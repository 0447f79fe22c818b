// Does a statement's text compute its values from labels, so that the assembler works them out again for a new layout?
//
//     .long .Lend - .Lstart           # Yes.
//     .long (.Lend - .Lstart) / 16    # No: this counts on the size of something.
import type { Source } from './source.js';
import { labelName, type Statement } from './statement.js';

/** A directive for integers. The group is its operands. */
const INTEGER_DATA = /^\.(?:byte|short|hword|word|value|long|int|quad|[248]byte|dc\.[bwl])\s(.*)/is;
/** `.`, a numeric label such as `1b`, or a name with a macro's argument in it, which is taken for a label. */
const LABEL_BY_FORM = /^(?:\.|\d+[bf])$|\\/;
const OPERATOR_OTHER_THAN_MINUS = /[+*/<>&|^%~!]/;
const DECIMAL = /^-?\d+$/;

export class LabelExpressions {
  private definedLabels: Set<string> | undefined;

  constructor(private readonly source: Source) {}

  private isLabel(name: string): boolean {
    this.definedLabels ??= new Set(this.source.statements.filter(({ kind }) => kind === 'label').map(labelName));
    return LABEL_BY_FORM.test(name) || this.definedLabels.has(name);
  }

  /** Whether any word of the statement is a label of this file. */
  mentionsLabel({ text }: Statement): boolean {
    return (text.match(/[\w.$\\]+/g) ?? []).some((word) => this.isLabel(word));
  }

  /** Whether the statement is integer data, and each of its operands is one label less another, or a plain number. */
  isDifferencesOfLabels({ text }: Statement): boolean {
    const list = INTEGER_DATA.exec(text)?.[1];
    if (list === undefined) return false;
    // A macro's separator `\()` keeps its backslash, and other parentheses make no difference to `a - b`.
    const operands = list.replace(/[\s()]/g, '').split(',');
    return operands.every((operand) => {
      if (DECIMAL.test(operand)) return true;
      const names = operand.split('-');
      return (
        names.length === 2 && !OPERATOR_OTHER_THAN_MINUS.test(operand) && names.every((name) => this.isLabel(name))
      );
    });
  }
}
