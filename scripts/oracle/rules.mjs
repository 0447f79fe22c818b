// What one instruction does to taint. These rules come from docs/threat-model.md and iced-x86, and from nothing in src/.
import iced from 'iced-x86';
import { cellsOf, cellsOfAll, flagCells, isVector, X87 } from './cells.mjs';

const { FlowControl, Mnemonic, OpAccess, OpKind, Register } = iced;

const READS = /Read/;
const WRITES = /Write/;
/** With one register as every source, the result does not depend on that register. */
const CANCELS = /^(?:sbb|cmp|v?pcmp(?:eq|gt)[bwdq]|v?psub[bwdq]|v?pxor[dq]?|v?xorp[sd]|kxn?or[bwdq])$/;
/** Each part of the result comes from the same part of the sources. */
const PARTWISE = /^(?:mov|v?mov(?:[au]p[sd]|dq[au]\d*)|v?(?:andn?|x?or)p[sd]|v?p(?:andn?|x?or))$/;
/** Their results depend on MXCSR. */
const ROUNDS = /^v?(?:cvt|(?:add|sub|mul|div|sqrt|min|max|round|fn?m(?:add|sub)\d+)[ps][sd]$)/;
/** These name an address that iced-x86 does not count as accessed. */
const TOUCHES = /^(?:prefetch|clflush|clwb|cldemote)/;

function release(objects, read) {
  const values = objects.map(read);
  for (const object of objects) object.free();
  return values;
}

const factory = new iced.InstructionInfoFactory();
const formatter = new iced.Formatter(iced.FormatterSyntax.Gas);

/** What iced-x86 knows, as plain values. */
function factsOf(instruction) {
  const info = factory.info(instruction);
  const kinds = Array.from({ length: instruction.opCount }, (_, index) => instruction.opKind(index));
  const facts = {
    name: Mnemonic[instruction.mnemonic].toLowerCase(),
    flow: FlowControl[instruction.flowControl],
    operands: kinds.flatMap((kind, index) =>
      kind === OpKind.Register
        ? [{ register: instruction.opRegister(index), access: OpAccess[info.opAccess(index)] }]
        : [],
    ),
    registers: release(info.usedRegisters(), ({ register, access }) => ({ register, access: OpAccess[access] })),
    memory: release(info.usedMemory(), ({ segment, base, index, access }) => ({
      address: [segment, base, index],
      access: OpAccess[access],
    })),
    immediate: kinds.findIndex((kind) => OpKind[kind].startsWith('Immediate')),
    hasMemoryOperand: kinds.includes(OpKind.Memory),
    repeats: instruction.isStringInstruction && (instruction.hasRepPrefix || instruction.hasRepnePrefix),
  };
  info.free();
  const immediate = facts.immediate < 0 ? undefined : BigInt.asIntN(32, instruction.immediate(facts.immediate));
  return { ...facts, immediate, loads: facts.memory.some(({ access }) => READS.test(access)) };
}

/** How many bytes of its vector registers a scalar instruction reads and writes. Undefined means all. */
function scalarSizes(name) {
  const sizeOf = (type) => ({ ss: 4, sd: 8 })[type];
  const conversion = /^v?cvtt?(u?s[sdi])2(u?s[sdi])$/.exec(name);
  if (conversion) return conversion.slice(1).map(sizeOf);
  if (/^v?mov[dq]$/.test(name)) return [name.endsWith('d') ? 4 : 8];
  const size = /^v?(?:p|broadcast)/.test(name) ? undefined : sizeOf(name.slice(-2));
  return [size, size];
}

function ignoresItsRegisters({ name, operands, immediate, hasMemoryOperand }) {
  if ((name === 'or' && immediate === -1n) || (name === 'and' && immediate === 0n)) return true;
  const [one, other] = operands.slice(-2);
  return CANCELS.test(name) && !hasMemoryOperand && one.register === other?.register;
}

/** The pointers that it only moves along, which a load does not taint. */
function advancedCells(instruction, { name, operands }) {
  if (instruction.isStringInstruction) return cellsOfAll(['RSI', 'RDI', 'RCX']);
  const popsItself = name === 'pop' && operands[0]?.register === Register.RSP;
  return instruction.isStackInstruction && !popsItself ? cellsOfAll(['RSP']) : [];
}

/** For each cell that it writes, the cells that the new value comes from, and whether it comes from memory too. */
function flowsOf(instruction, facts) {
  const { name, operands, registers, loads } = facts;
  if (name === 'xchg' && operands.length === 2) {
    const sides = operands.map(({ register }) => cellsOf(register));
    return sides.flatMap((side, index) => side.map((to, part) => ({ to, from: [sides[1 - index][part]] })));
  }
  if (name === 'vzeroupper')
    return registers.map(({ register }) => ({ to: cellsOf(register, Infinity).at(-1), from: [] }));

  const [readSize, writtenSize] = scalarSizes(name);
  const lowCells = (register, size) => cellsOf(register, isVector(register) ? size : undefined);
  // A scalar conversion, move or root names its destination only to keep the rest of it.
  const merges = writtenSize !== undefined && /^v?(?:cvt|movs|sqrt|round|rcp|rsqrt)/.test(name);
  const read = ignoresItsRegisters(facts)
    ? []
    : (merges ? operands.slice(-1).filter(() => !loads) : registers).filter(({ access }) => READS.test(access));
  const sources = read.map(({ register }) => lowCells(register, readSize));
  const isX87 = /^f(?!xsave)/.test(name);
  const flagsRead = flagCells(instruction.rflagsRead).filter((cell) => cell !== 'DF' || name.startsWith('pushf'));
  const from = [...sources.flat(), ...flagsRead, ...(isX87 ? [X87] : []), ...(ROUNDS.test(name) ? ['MXCSR'] : [])];
  const advanced = advancedCells(instruction, facts);

  const registerFlows = ({ register, access }) => {
    const changed = lowCells(register, loads && /^v?movs/.test(name) ? undefined : writtenSize);
    const rest = name.startsWith('v') && operands.length === 3 ? operands[1].register : register;
    return cellsOf(register).map((to, part) => {
      if (advanced.includes(to)) return { to, from: [to] };
      if (!changed.includes(to)) return { to, from: cellsOf(rest).slice(part, part + 1) };
      const own = PARTWISE.test(name) && !loads ? sources.flatMap((cells) => cells.slice(part, part + 1)) : from;
      return { to, from: access.includes('Cond') || to === X87 ? [to, ...own] : own, loads };
    });
  };
  const { rflagsWritten, rflagsUndefined, rflagsCleared, rflagsSet } = instruction;
  const constantFlags = flagCells(rflagsCleared | rflagsSet).filter((cell) => cell !== X87);
  return [
    ...registers.filter(({ access }) => WRITES.test(access)).flatMap(registerFlows),
    ...[...flagCells(rflagsWritten | rflagsUndefined), ...(isX87 ? [X87] : [])].map((to) => ({ to, from, loads })),
    ...(/ldmxcsr|xrstor/.test(name) ? [{ to: 'MXCSR', from: [], loads }] : []),
    ...(/^wr[fg]sbase/.test(name) ? [{ to: name.slice(2, 4).toUpperCase(), from }] : []),
    ...constantFlags.map((to) => ({ to, from: [] })),
  ];
}

/** The registers that choose which bytes are accessed. */
function masksOf(instruction, { name, operands, hasMemoryOperand }) {
  if (/^x(?:save|rstor)/.test(name)) return [Register.EAX, Register.EDX];
  if (instruction.hasOpMask) return hasMemoryOperand ? [instruction.opMask] : [];
  const isMaskedStore = /maskmov(?:p[sd]|[dq])$/.test(name) && instruction.op0Kind === OpKind.Memory;
  return /gather|maskmov/.test(name) ? [operands[isMaskedStore ? 0 : 1].register] : [];
}

function sinksOf(instruction, facts) {
  const { name, flow, operands, registers, memory, repeats, hasMemoryOperand } = facts;
  const isBitOffset = /^bt[crs]?$/.test(name) && hasMemoryOperand;
  const used = [
    ...memory.flatMap(({ address }) => address),
    ...masksOf(instruction, facts),
    ...(TOUCHES.test(name) ? [instruction.memoryBase, instruction.memoryIndex] : []),
    ...(repeats ? [Register.RCX] : []),
    ...(flow.startsWith('Indirect') || isBitOffset ? operands.map(({ register }) => register) : []),
    ...(flow === 'ConditionalBranch' ? registers.map(({ register }) => register) : []),
  ];
  const flags =
    flow === 'ConditionalBranch' || instruction.isStringInstruction ? flagCells(instruction.rflagsRead) : [];
  return [...used.flatMap((register) => cellsOf(register)), ...flags];
}

/** Of the instruction at the start of `bytes`. */
export function rulesOf(bytes, address) {
  const decoder = new iced.Decoder(64, bytes.subarray(0, 15), iced.DecoderOptions.None);
  decoder.ip = BigInt(address);
  const instruction = decoder.decode();
  const facts = factsOf(instruction);
  const { name, flow, immediate, loads, repeats } = facts;
  const text = formatter.format(instruction);
  const rules = {
    text,
    next: address + instruction.length,
    isKnown: !instruction.isInvalid,
    isFence: name === 'lfence',
    isReturn: name === 'ret',
    entersKernel: name === 'syscall',
    repeats,
    storesReturnAddress: /^(?:shl|sal|or|not)q (?:\$0,)?\(%rsp\)$/.test(text) && (immediate === 0n || name === 'not'),
    loadsAndBranches: repeats ? /^(?:cmps|scas)/.test(name) : loads && /^(?:Return|Indirect)/.test(flow),
    sinks: sinksOf(instruction, facts),
    flows: flowsOf(instruction, facts),
  };
  instruction.free();
  decoder.free();
  return rules;
}
