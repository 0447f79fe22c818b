// LLVM's description of each opcode, from the generated table.
import tables from './tables.json' with { type: 'json' };

export interface OpcodeFacts {
  /** Which explicit operands form a memory reference: `m` at their indices. */
  readonly operands: string;
  readonly implicitUses: readonly string[];
  readonly implicitDefs: readonly string[];
  readonly mayLoad: boolean;
  readonly mayStore: boolean;
  readonly call: boolean;
  readonly returns: boolean;
  readonly branch: boolean;
  readonly indirectBranch: boolean;
  /** Control never reaches the next instruction. */
  readonly barrier: boolean;
  readonly terminator: boolean;
  readonly pseudo: boolean;
}

const NAMES_BY_SHAPE = Object.entries(tables.opcodes);
let shapesByOpcode: Map<string, string[]> | undefined;
let lookups = 0;

/** Scanning the table is cheaper than indexing it until about this many distinct opcodes have been seen. */
const LOOKUPS_BEFORE_INDEXING = 24;

function shapesOf(opcode: string): string[] {
  if (lookups++ < LOOKUPS_BEFORE_INDEXING) {
    return NAMES_BY_SHAPE.filter((entry) => entry[1].includes(opcode) && ` ${entry[1]} `.includes(` ${opcode} `)).map(
      ([shape]) => shape,
    );
  }
  if (!shapesByOpcode) {
    shapesByOpcode = new Map();
    for (const [shape, names] of NAMES_BY_SHAPE) {
      for (const name of names.split(' ')) shapesByOpcode.set(name, [...(shapesByOpcode.get(name) ?? []), shape]);
    }
  }
  return shapesByOpcode.get(opcode) ?? [];
}

/** LLVM versions describe some opcodes differently. Whatever any of them says may happen is taken to happen. */
function mergeShapes(shapes: string[][]): OpcodeFacts {
  const flags = shapes.map(([letters]) => letters).join('');
  const registers = (column: number): string[] =>
    [...new Set(shapes.flatMap((shape) => shape[column].split(' ')))].filter(Boolean);
  return {
    operands: shapes[0][1],
    implicitUses: registers(2),
    implicitDefs: registers(3),
    mayLoad: flags.includes('L'),
    mayStore: flags.includes('S'),
    call: flags.includes('C'),
    returns: flags.includes('R'),
    branch: flags.includes('B'),
    indirectBranch: flags.includes('I'),
    barrier: flags.includes('X'),
    terminator: flags.includes('T'),
    pseudo: flags.includes('P'),
  };
}

const factsByForm = new Map<string, OpcodeFacts | undefined>();

/** Undefined for an unknown opcode, and for one whose memory reference cannot be where the table has it. */
export function opcodeFacts(opcode: string, explicitOperands: number): OpcodeFacts | undefined {
  const form = `${opcode}/${explicitOperands}`;
  if (!factsByForm.has(form)) {
    const shapes = shapesOf(opcode).map((shape) => shape.split('|'));
    const exact = shapes.filter(([, operands]) => operands.length === explicitOperands);
    const usable =
      exact.length > 0
        ? exact
        : shapes.filter(([flags, operands]) => !operands.includes('m') || isVariadic(flags, opcode));
    factsByForm.set(form, usable.length > 0 ? mergeShapes(usable) : undefined);
  }
  return factsByForm.get(form);
}

function isVariadic(flags: string, opcode: string): boolean {
  return flags.includes('C') || opcode === 'VASTART_SAVE_XMM_REGS';
}
