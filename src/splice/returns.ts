// lvi-cfi returns by `pop; lfence; jmp`. Where that is wrong, this turns it into `shl; lfence; ret`, which keeps every
// register: LLVM 14 to 19 pop into a register that some conventions preserve, and CET allows no such return at all.
import { hasPreservingConvention, mayPreserve } from '../ir/calling-conventions.js';
import { definedFunctions } from '../ir/functions.js';
import { claimsCet } from '../ir/properties.js';
import { withText } from '../mir/edit.js';
import { isDebugInstruction, type MirModule } from '../mir/model.js';
import { fromByteString } from '../support/text.js';
import { registerOperands } from '../x86/mir-effects.js';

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
        !(isForCet || !definition || mayPreserve(definition, register))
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
