// lvi-cfi returns by `pop; lfence; jmp`. Where that is wrong, this turns it into `shl; lfence; ret`, which keeps every
// register: LLVM 14 to 19 pop into a register that some conventions preserve, and CET allows no such return at all.
import { withText } from '../mir/edit.js';
import { definedFunctions, type IrFunction } from '../ir/functions.js';
import { isDebugInstruction, type MirModule } from '../mir/model.js';
import { fromByteString } from '../support/text.js';
import { registerOperands } from '../x86/mir-effects.js';

const LEAVES_ONLY_R11 = /\b(?:preserve_mostcc|preserve_allcc|coldcc|cc ?(?:9|14|15))\b/;
const MAY_PRESERVE_ALL = /\b(?:anyregcc|cxx_fast_tlscc|intel_ocl_bicc|x86_regcallcc|cc ?(?:13|17|77|92))\b/;

function preserves({ prefix, attributes }: IrFunction, register: string): boolean {
  if (MAY_PRESERVE_ALL.test(prefix) || attributes.includes('"no_caller_saved_registers"')) return true;
  return register !== 'r11' && LEAVES_ONLY_R11.test(prefix);
}

export const claimsCet = (ir: string): boolean => /!"cf-protection-(?:return|branch)", i32 1/.test(ir);

export function hasPreservingConvention(ir: string): boolean {
  return LEAVES_ONLY_R11.test(ir) || MAY_PRESERVE_ALL.test(ir) || ir.includes('no_caller_saved_registers');
}

/** For `harden`, whose output is MIR. A compile has its returns rewritten in the assembly. */
export function repairReturns({ preamble, functions }: MirModule): void {
  const isForCet = claimsCet(preamble);
  if (!isForCet && !hasPreservingConvention(preamble)) return;
  const definitions = new Map(definedFunctions(preamble).map((ir) => [fromByteString(ir.name), ir]));
  for (const { name, blocks } of functions) {
    for (const { instructions } of blocks) {
      const last = instructions.filter((instruction) => !isDebugInstruction(instruction)).slice(-3);
      if (last.map(({ syntax }) => syntax.opcode).join() !== 'POP64r,LFENCE,JMP64r') continue;
      const [pop, , jump] = last;
      const [{ name: register }] = registerOperands(pop.syntax);
      const definition = definitions.get(name);
      // A function that cannot be found in the IR may have any convention.
      if (
        register !== registerOperands(jump.syntax)[0].name ||
        !(isForCet || !definition || preserves(definition, register))
      )
        continue;
      const indent = /^\s*/.exec(pop.text)![0];
      instructions[instructions.indexOf(pop)] = withText(
        pop,
        `${indent}SHL64mi $rsp, 1, $noreg, 0, $noreg, 0, implicit-def dead $eflags`,
      );
      instructions[instructions.indexOf(jump)] = withText(jump, `${indent}RET64`);
    }
  }
}
