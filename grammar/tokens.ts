// The tokens of a MIR function body. The lexer takes the first that matches, so order matters in `tokens`.
import { createToken, Lexer, type TokenType } from 'chevrotain';

// Chevrotain's analysis of patterns is a large share of start-up; stating the first characters avoids it.
function token(name: string, label: string, starts: string, pattern: RegExp | string, group?: string): TokenType {
  const sticky = typeof pattern === 'string' ? undefined : new RegExp(pattern.source, 'y');
  const exec = (text: string, offset: number): RegExpExecArray | null => {
    sticky!.lastIndex = offset;
    return sticky!.exec(text);
  };
  return createToken({
    name,
    label,
    pattern: sticky ? { exec } : pattern,
    start_chars_hint: [...starts],
    line_breaks: false,
    ...(group === undefined ? {} : { group }),
  });
}

function keywords(name: string, label: string, words: string[]): TokenType {
  const starts = words.map((word) => word[0]).join('');
  return token(name, label, starts, new RegExp(`(?:${words.join('|')})(?![-\\w.$])`));
}

function punctuation(name: string, text: string): TokenType {
  return token(name, `'${text}'`, text[0], text);
}

const LOWER = 'abcdefghijklmnopqrstuvwxyz';

const Space = token('Space', 'white space', ' \t', /[ \t]+/, Lexer.SKIPPED);
const LineComment = token('LineComment', 'a comment', ';', /;[^]*/, Lexer.SKIPPED);
const InlineComment = token('InlineComment', 'a comment', '/', /\/\*[^]*?\*\//, Lexer.SKIPPED);

const BLOCK_ATTRIBUTE =
  '%ir-block|(?:[-a-z]+-)?address-taken|landing-pad|inlineasm-br|eh[a-z]+-entry|align \\d|bbsections|bb_id|call-frame-size';

// llc prints a block's IR name without quotes, whatever it holds, so the name runs up to the attributes or the last colon.
const BLOCK_NAME = [
  String.raw`"[^"]*"(?= \(|:)`,
  String.raw`[-\w.$]*(?=:[ \t]*(?:;|$))`,
  String.raw`.*?(?= \((?:${BLOCK_ATTRIBUTE}))`,
  String.raw`.*(?=:[ \t]*$)`,
  String.raw`[^;]*?(?=:[ \t]*;)`,
  String.raw`[-\w.$]*`,
].join('|');
export const BlockLabel = token(
  'BlockLabel',
  'a block label',
  'b',
  new RegExp(String.raw`bb\.\d+(?:\.(?:${BLOCK_NAME}))?`),
);
export const BlockReference = token('BlockReference', 'a block', '%', /%bb\.\d+(?:\.[-\w.$]*)?/);
export const Slot = token(
  'Slot',
  'a slot',
  '%',
  /%(?:stack|fixed-stack|const|jump-table|ir-block|ir|subreg)\.(?:"[^"]*"|[-\w.$\x80-\xff]+)/,
);
export const Register = token('Register', 'a register', '$%_', /\$\w+|%(?!bb\.)[-\w.$]+|_(?![-\w.$])/);
export const Global = token('Global', 'a global', '@', /@(?:"[^"]*"|[-\w.$\x80-\xff]+)/);
export const External = token('External', 'an external symbol', '&', /&(?:"[^"]*"|[-\w.$\x80-\xff]*)/);
export const McSymbol = token('McSymbol', 'an MC symbol', '<', /<mcsymbol (?:"[^"]*"|[^>]*)>/);
/** A vector type, a metadata node printed as its address, or llc's stand-in for what it cannot print. */
export const Angled = token('Angled', "'<...>'", '<', /<[^<>]*>/);
export const Metadata = token('Metadata', 'metadata', '!', /!(?:"[^"]*"|[\w.]*)/);
export const Quoted = token('Quoted', 'a string', '"`', /"[^"]*"|`[^`]*`/);
export const Literal = token(
  'Literal',
  'a number',
  '-0123456789',
  /0x[KLMHR]?[\da-fA-F]+|-?\d+(?:\.\d*(?:[eE][-+]?\d+)?)?/,
);

export const Successors = token('Successors', "'successors:'", 's', /successors[ \t]*:/);
export const LiveIns = token('LiveIns', "'liveins:'", 'l', /liveins[ \t]*:/);
export const TargetFlags = keywords('TargetFlags', "'target-flags'", ['target-flags']);
export const Cfi = keywords('Cfi', "'CFI_INSTRUCTION'", ['CFI_INSTRUCTION']);
export const RegisterFlag = keywords('RegisterFlag', 'a register flag', [
  'implicit-def',
  'implicit',
  'def',
  'dead',
  'killed',
  'undef',
  'internal',
  'early-clobber',
  'debug-use',
  'renamable',
]);
export const Attachment = keywords('Attachment', 'an attachment', [
  'debug-location',
  'debug-instr-number',
  'pre-instr-symbol',
  'post-instr-symbol',
  'heap-alloc-marker',
  'pcsections',
  'cfi-type',
  'mmra',
  'deactivation-symbol',
]);
export const Word = token('Word', 'a keyword', `${LOWER}_`, /(?!bb\.)[a-z_][-\w.$]*/);
export const Name = token('Name', 'an opcode', LOWER.toUpperCase(), /[A-Z][\w.]*/);

export const Comma = punctuation('Comma', ',');
export const Equals = punctuation('Equals', '=');
export const DoubleColon = punctuation('DoubleColon', '::');
export const Colon = punctuation('Colon', ':');
export const Open = punctuation('Open', '(');
export const Close = punctuation('Close', ')');
export const OpenBrace = punctuation('OpenBrace', '{');
export const CloseBrace = punctuation('CloseBrace', '}');
export const Sign = token('Sign', "'+' or '-'", '+-', /[-+]/);

/** Whatever may stand inside parentheses that the grammar keeps as text. */
export const Atom = createToken({ name: 'Atom', label: 'a value', pattern: Lexer.NA });
const atoms = [
  BlockReference,
  Slot,
  Register,
  Global,
  External,
  McSymbol,
  Angled,
  Metadata,
  Quoted,
  Literal,
  RegisterFlag,
  Word,
  Name,
  Colon,
  Sign,
];
for (const atom of atoms) atom.CATEGORIES = [Atom];

export const tokens: TokenType[] = [
  Space,
  Comma,
  LineComment,
  InlineComment,
  BlockLabel,
  BlockReference,
  Slot,
  Register,
  Global,
  External,
  McSymbol,
  Angled,
  Metadata,
  Quoted,
  Literal,
  Successors,
  LiveIns,
  TargetFlags,
  Cfi,
  RegisterFlag,
  Attachment,
  Word,
  Name,
  Equals,
  DoubleColon,
  Colon,
  Open,
  Close,
  OpenBrace,
  CloseBrace,
  Sign,
  Atom,
];
