// One-line syntax errors in place of Chevrotain's lists of token sequences.
import { EOF, tokenLabel, type IParserErrorMessageProvider, type IToken } from 'chevrotain';

const EXPECTED_IN: Readonly<Record<string, string>> = {
  line: 'an instruction or a block label',
  instruction: 'an opcode',
  separator: "',' or the end of the line",
  argument: 'an operand',
  cfiDirective: 'a CFI directive',
  operand: 'an operand',
  list: "a value or ')'",
};

function describe(token: IToken): string {
  return token.tokenType === EOF ? 'the end of the line' : `'${token.image.slice(0, 40)}'`;
}

function expectedInRule({ ruleName, actual }: { ruleName: string; actual: IToken[] }): string {
  return `expected ${EXPECTED_IN[ruleName] ?? 'a value'}, found ${describe(actual[0])}`;
}

export const errorMessages: IParserErrorMessageProvider = {
  buildMismatchTokenMessage: ({ expected, actual }) => `expected ${tokenLabel(expected)}, found ${describe(actual)}`,
  buildNotAllInputParsedMessage: ({ firstRedundant }) =>
    `expected ${firstRedundant.image === ',' ? EXPECTED_IN.operand : EXPECTED_IN.separator}, found ${describe(firstRedundant)}`,
  buildNoViableAltMessage: expectedInRule,
  buildEarlyExitMessage: expectedInRule,
};
