// The rules for one line of a MIR function body. A newline ends every construct but a bundle, so lines parse
// independently, and the reader parses each distinct line once.
import { EmbeddedActionsParser, EMPTY_ALT, EOF, type IOrAlt, type IToken } from 'chevrotain';
import { errorMessages } from './messages.js';
import type { LineSyntax, MemoryOperand, Operand, RegisterOperand, Successor } from './syntax.js';
import * as T from './tokens.js';

const NONE: readonly never[] = Object.freeze([]);
const NO_ATTACHMENTS: Readonly<Record<string, string>> = Object.freeze({});
const MASK_CONSTRUCTS = new Set(['CustomRegMask', 'liveout']);

function blockNumber(image: string): number {
  return parseInt(image.slice(image.indexOf('.') + 1), 10);
}

/** A large module spells a few thousand physical register operands half a million times. */
const sharedRegisters = new Map<string, RegisterOperand>();

function registerOperand(image: string, flags: string[], leftOfEquals: boolean): RegisterOperand {
  if (image[0] !== '$') return newRegisterOperand(image, flags, leftOfEquals);
  let key = leftOfEquals ? `${image}=` : image;
  for (const flag of flags) key += ` ${flag}`;
  let operand = sharedRegisters.get(key);
  if (!operand) sharedRegisters.set(key, (operand = newRegisterOperand(image, flags, leftOfEquals)));
  return operand;
}

function newRegisterOperand(image: string, flags: string[], leftOfEquals: boolean): RegisterOperand {
  const implicitDef = flags.includes('implicit-def');
  return {
    kind: 'register',
    name: image === '_' ? 'noreg' : image.slice(1),
    virtual: image[0] === '%',
    def: leftOfEquals || implicitDef || flags.includes('def'),
    implicit: implicitDef || flags.includes('implicit'),
    undef: flags.includes('undef'),
    flags: flags.length > 0 ? flags : NONE,
  };
}

function constructOperand(name: string, group: string, offset: string): Operand {
  if (!MASK_CONSTRUCTS.has(name)) return { kind: 'construct', name, text: group + offset };
  return { kind: 'register-mask', name, registers: group.match(/(?<=\$)\w+/g) ?? NONE };
}

/** A CFI directive's arguments are comma-separated like operands, but form one. */
function gatherCfi(operands: Operand[]): Operand[] {
  const head = operands[0];
  return head?.kind === 'cfi' ? [{ ...head, operands: [...head.operands, ...operands.slice(1)] }] : operands;
}

const ENDS_LIST = new Set([EOF, T.Equals, T.DoubleColon, T.OpenBrace, T.CloseBrace]);

export class LineParser extends EmbeddedActionsParser {
  /** The line whose tokens are in `input`. */
  text = '';
  private operandForms: IOrAlt<Operand>[] | undefined;

  constructor(validate: boolean) {
    super(T.tokens, { maxLookahead: 1, skipValidations: !validate, errorMessageProvider: errorMessages });
    this.performSelfAnalysis();
  }

  readonly line = this.RULE('line', (): LineSyntax =>
    this.OR<LineSyntax>([
      { ALT: () => this.SUBRULE(this.instruction) },
      { ALT: () => this.SUBRULE(this.label) },
      { ALT: () => this.SUBRULE(this.successors) },
      { ALT: () => this.SUBRULE(this.liveIns) },
      { ALT: () => (this.CONSUME(T.CloseBrace), { kind: 'bundle-end' }) },
    ]),
  );

  private readonly label = this.RULE('label', (): LineSyntax => {
    const { image } = this.CONSUME(T.BlockLabel);
    const attributes = this.OPTION(() => this.SUBRULE(this.list));
    this.CONSUME(T.Colon);
    return {
      kind: 'label',
      number: blockNumber(image),
      name: image.replace(/^bb\.\d+\.?/, ''),
      attributes: attributes ?? NONE,
    };
  });

  private readonly successors = this.RULE('successors', (): LineSyntax => {
    const successors: Successor[] = [];
    this.CONSUME(T.Successors);
    this.MANY_SEP({
      SEP: T.Comma,
      DEF: () => {
        const block = blockNumber(this.CONSUME(T.BlockReference).image);
        const weight = this.OPTION(() => {
          this.CONSUME(T.Open);
          const { image } = this.CONSUME(T.Literal);
          this.CONSUME(T.Close);
          return Number(image);
        });
        successors.push({ block, weight });
      },
    });
    return { kind: 'successors', successors };
  });

  private readonly liveIns = this.RULE('liveIns', (): LineSyntax => {
    const registers: string[] = [];
    this.CONSUME(T.LiveIns);
    this.MANY_SEP({
      SEP: T.Comma,
      DEF: () => {
        registers.push(this.CONSUME(T.Register).image.slice(1));
        this.OPTION(() => (this.CONSUME(T.Colon), this.CONSUME(T.Literal)));
      },
    });
    return { kind: 'liveins', registers };
  });

  private readonly instruction = this.RULE('instruction', (): LineSyntax => {
    const operands: Operand[] = [];
    const flags: string[] = [];
    const memory: MemoryOperand[] = [];
    const attachments: [string, string][] = [];
    this.OPTION(() => {
      this.AT_LEAST_ONE(() => {
        operands.push(this.SUBRULE(this.register, { ARGS: [true] }));
        this.SUBRULE(this.separator);
      });
      this.CONSUME(T.Equals);
    });
    this.MANY(() => flags.push(this.CONSUME(T.Word).image));
    const opcode = this.OR([
      { ALT: () => this.CONSUME(T.Name) },
      {
        ALT: () => {
          const name = this.CONSUME(T.Cfi);
          operands.push(this.SUBRULE(this.cfiDirective));
          this.SUBRULE2(this.separator);
          return name;
        },
      },
    ]);
    this.MANY2(() => {
      this.SUBRULE(this.argument, { ARGS: [operands, attachments] });
      this.SUBRULE3(this.separator);
    });
    this.OPTION2(() => {
      this.CONSUME(T.DoubleColon);
      this.AT_LEAST_ONE2(() => {
        memory.push(this.SUBRULE(this.memoryOperand));
        this.SUBRULE4(this.separator);
      });
    });
    const opensBundle = this.OPTION3(() => this.CONSUME(T.OpenBrace)) !== undefined;
    const closesBundle = this.OPTION4(() => this.CONSUME(T.CloseBrace)) !== undefined;
    return {
      kind: 'instruction',
      opcode: opcode.image,
      flags: flags.length > 0 ? flags : NONE,
      operands: gatherCfi(operands),
      attachments: attachments.length > 0 ? Object.fromEntries(attachments) : NO_ATTACHMENTS,
      memory: memory.length > 0 ? memory : NONE,
      opensBundle,
      closesBundle,
    };
  });

  /** As in llc, a comma may follow the last item of an instruction's list too. */
  private readonly separator = this.RULE('separator', (): void => {
    this.OR([
      { ALT: () => this.CONSUME(T.Comma) },
      { GATE: () => ENDS_LIST.has(this.LA(1).tokenType), ALT: EMPTY_ALT() },
    ]);
  });

  private readonly argument = this.RULE(
    'argument',
    (operands: Operand[] = [], attachments: [string, string][] = []): void => {
      this.OR([
        { ALT: () => operands.push(this.SUBRULE(this.operand)) },
        { ALT: () => attachments.push([this.CONSUME(T.Attachment).image, this.SUBRULE(this.attachmentValue)]) },
      ]);
    },
  );

  private readonly cfiDirective = this.RULE('cfiDirective', (): Operand => {
    const { image } = this.OR([{ ALT: () => this.CONSUME(T.Word) }, { ALT: () => this.CONSUME(T.Angled) }]);
    const first = this.OPTION(() => this.SUBRULE(this.operand));
    return { kind: 'cfi', directive: image, operands: first ? [first] : NONE };
  });

  private readonly operand = this.RULE('operand', (): Operand => {
    this.OPTION(() => (this.CONSUME(T.TargetFlags), this.SUBRULE(this.group)));
    return this.OR(
      (this.operandForms ??= [
        { ALT: () => this.SUBRULE(this.register, { ARGS: [false] }) },
        { ALT: () => ({ kind: 'immediate', value: this.CONSUME(T.Literal).image }) },
        { ALT: () => ({ kind: 'block', number: blockNumber(this.CONSUME(T.BlockReference).image) }) },
        { ALT: () => ({ kind: 'slot', name: this.CONSUME(T.Slot).image.slice(1), offset: this.SUBRULE(this.offset) }) },
        {
          ALT: () => ({
            kind: 'global',
            name: this.CONSUME(T.Global).image.slice(1),
            offset: this.SUBRULE2(this.offset),
          }),
        },
        {
          ALT: () => ({
            kind: 'external',
            name: this.CONSUME(T.External).image.slice(1),
            offset: this.SUBRULE3(this.offset),
          }),
        },
        {
          ALT: () => ({
            kind: 'symbol',
            name: this.CONSUME(T.McSymbol).image.slice(10, -1),
            offset: this.SUBRULE4(this.offset),
          }),
        },
        { ALT: () => ({ kind: 'metadata', text: this.SUBRULE(this.metadata) }) },
        { ALT: () => this.SUBRULE(this.keyword) },
      ]),
    );
  });

  /** An operand that opens with a word: a register mask, a typed literal or a construct. */
  private readonly keyword = this.RULE('keyword', (): Operand => {
    const { image: name } = this.OR([{ ALT: () => this.CONSUME(T.Word) }, { ALT: () => this.CONSUME(T.Name) }]);
    return (
      this.OPTION(() =>
        this.OR2<Operand>([
          { ALT: () => ({ kind: 'immediate', value: this.CONSUME(T.Literal).image, type: name }) },
          { ALT: () => ({ kind: 'immediate', value: this.CONSUME2(T.Word).image, type: name }) },
          { ALT: () => constructOperand(name, this.SUBRULE(this.group), this.SUBRULE(this.offset)) },
        ]),
      ) ?? { kind: 'register-mask', name, registers: NONE }
    );
  });

  private readonly register = this.RULE('register', (leftOfEquals: boolean): RegisterOperand => {
    const flags: string[] = [];
    this.MANY(() => flags.push(this.CONSUME(T.RegisterFlag).image));
    const { image } = this.CONSUME(T.Register);
    this.OPTION(() => (this.CONSUME(T.Colon), this.CONSUME(T.Atom))); // Register class or bank.
    this.OPTION2(() => this.SUBRULE(this.group)); // `(tied-def 0)` or a type.
    return registerOperand(image, flags, leftOfEquals);
  });

  private readonly offset = this.RULE(
    'offset',
    (): string => this.OPTION(() => this.CONSUME(T.Sign).image + this.CONSUME(T.Literal).image) ?? '',
  );

  private readonly metadata = this.RULE('metadata', (): string => {
    const first = this.LA(1);
    this.OR([
      { ALT: () => (this.CONSUME(T.Metadata), this.OPTION(() => this.SUBRULE(this.group))) },
      { ALT: () => this.CONSUME(T.Angled).image },
    ]);
    return this.textFrom(first);
  });

  private readonly attachmentValue = this.RULE('attachmentValue', (): string => {
    const first = this.LA(1);
    this.CONSUME(T.Atom);
    this.OPTION(() => this.SUBRULE(this.group));
    return this.textFrom(first);
  });

  private readonly memoryOperand = this.RULE('memoryOperand', (): MemoryOperand => {
    const text = this.SUBRULE(this.group);
    return this.ACTION(() => {
      const access = /^\((?:[-a-z]+ |"[^"]*" )*?(load store|load|store)\b/.exec(text)?.[1] ?? '';
      return { loads: access.startsWith('load'), stores: access.endsWith('store'), text };
    });
  });

  /** Parenthesised entries, each as text. */
  private readonly list = this.RULE('list', (): string[] => {
    const entries: string[] = [];
    this.CONSUME(T.Open);
    this.MANY_SEP({
      SEP: T.Comma,
      DEF: () => {
        const first = this.LA(1);
        this.AT_LEAST_ONE(() =>
          this.OR([{ ALT: () => this.CONSUME(T.Atom).image }, { ALT: () => this.SUBRULE(this.group) }]),
        );
        entries.push(this.textFrom(first));
      },
    });
    this.CONSUME(T.Close);
    return entries;
  });

  private readonly group = this.RULE('group', (): string => {
    const first = this.LA(1);
    this.SUBRULE(this.list);
    return this.textFrom(first);
  });

  private textFrom(first: IToken): string {
    if (this.RECORDING_PHASE) return '';
    const last = this.LA(0);
    return this.text.slice(first.startOffset, last.startOffset + last.image.length);
  }
}
