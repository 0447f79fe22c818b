// What the grammar makes of one line of a MIR function body.

export interface RegisterOperand {
  readonly kind: 'register';
  /** Without its sigil: `rax`, `noreg`, or `12` for `%12`. */
  readonly name: string;
  readonly virtual: boolean;
  readonly def: boolean;
  readonly implicit: boolean;
  readonly undef: boolean;
  /** Every flag as written: `killed`, `implicit-def`, `renamable` and so on. */
  readonly flags: readonly string[];
}

export type Operand =
  | RegisterOperand
  /** An integer or floating-point literal, with its IR type where one is written. */
  | { readonly kind: 'immediate'; readonly value: string; readonly type?: string }
  | { readonly kind: 'block'; readonly number: number }
  /** `%stack.0`, `%const.1`, `%jump-table.0`, `@global`, `&external`, `<mcsymbol name>`. */
  | { readonly kind: 'slot' | 'global' | 'external' | 'symbol'; readonly name: string; readonly offset: string }
  | { readonly kind: 'metadata'; readonly text: string }
  /** A mask by name, or `CustomRegMask` and `liveout` with the registers they list. */
  | { readonly kind: 'register-mask'; readonly name: string; readonly registers: readonly string[] }
  | { readonly kind: 'cfi'; readonly directive: string; readonly operands: readonly Operand[] }
  /** `blockaddress(...)`, `dbg-instr-ref(...)`, `intrinsic(...)` and the like. */
  | { readonly kind: 'construct'; readonly name: string; readonly text: string };

/** One parenthesised entry after `::`. It may be absent from an instruction that accesses memory. */
export interface MemoryOperand {
  readonly loads: boolean;
  readonly stores: boolean;
  readonly text: string;
}

export interface InstructionSyntax {
  readonly kind: 'instruction';
  readonly opcode: string;
  /** `frame-setup`, `nofpexcept` and the like. */
  readonly flags: readonly string[];
  /** In LLVM's order: the definitions left of `=` come first. */
  readonly operands: readonly Operand[];
  /** `debug-location`, `pre-instr-symbol` and the like, with their values as written. */
  readonly attachments: Readonly<Record<string, string>>;
  readonly memory: readonly MemoryOperand[];
  readonly opensBundle: boolean;
  readonly closesBundle: boolean;
}

export interface Successor {
  readonly block: number;
  /** A weight relative to the block's other successors. */
  readonly weight?: number;
}

export type LineSyntax =
  | InstructionSyntax
  | { readonly kind: 'label'; readonly number: number; readonly name: string; readonly attributes: readonly string[] }
  | { readonly kind: 'successors'; readonly successors: readonly Successor[] }
  | { readonly kind: 'liveins'; readonly registers: readonly string[] }
  | { readonly kind: 'bundle-end' }
  | { readonly kind: 'blank' };

export interface LineError {
  readonly kind: 'error';
  readonly message: string;
  /** Counted from 1. */
  readonly column: number;
}
