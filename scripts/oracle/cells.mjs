// The parts of the processor's state that are tainted separately. Each has a name, such as `RAX.0` or `CF`.
import iced from 'iced-x86';

const { Register, RegisterExt, RflagsBits } = iced;

/** The first byte of each cell of a general register, and of a vector register. */
const GENERAL = [0, 1, 2, 4];
const VECTOR = [0, 4, 8, 16];

export const X87 = 'x87';

export const isVector = (register) => /^[XYZ]MM/.test(Register[register]);

/** Of the register's first `size` bytes, lowest first. That of %fs or %gs is its base. */
export function cellsOf(register, size = RegisterExt.size(register)) {
  const name = Register[register];
  if (/^(?:ST|MM)\d/.test(name)) return [X87];
  if (/^(?:K\d|TMM\d|FS|GS)/.test(name)) return [name];
  const starts = isVector(register) ? VECTOR : RegisterExt.isGPR(register) ? GENERAL : [];
  const whole = Register[RegisterExt.fullRegister(register)];
  return (/^[A-D]H$/.test(name) ? [1] : starts.filter((start) => start < size)).map((start) => `${whole}.${start}`);
}

export const cellsOfAll = (names) => names.flatMap((name) => cellsOf(Register[name]));

export function flagCells(bits) {
  const flags = ['OF', 'SF', 'ZF', 'AF', 'CF', 'PF', 'DF'].filter((name) => bits & RflagsBits[name]);
  const { C0, C1, C2, C3 } = RflagsBits;
  return bits & (C0 | C1 | C2 | C3) ? [...flags, X87] : flags;
}

/** What the System V convention passes, with the count of vector arguments and the static chain. */
export const ARGUMENTS = cellsOfAll('RDI RSI RDX RCX R8 R9 AL R10 ZMM0 ZMM1 ZMM2 ZMM3 ZMM4 ZMM5 ZMM6 ZMM7'.split(' '));
