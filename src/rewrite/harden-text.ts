// Hardens a file of assembly: in place where its code may move, and otherwise by way of its object, whose old layout can
// be kept.
import { hardenAssembly, LayoutMustBeKept, type AssemblyInput, type Hardened } from '../assembly/harden-assembly.js';
import type { AssemblyOptions } from '../assembly/unit/options.js';
import type { Workspace } from '../support/workspace.js';
import type { Assembler } from '../tools/assembler.js';

/** Throws `Refusals` for code that cannot be hardened, or `AssemblerRejection` for bad text. */
export async function hardenText(
  workspace: Workspace,
  assembler: Assembler,
  input: AssemblyInput,
  options: AssemblyOptions,
): Promise<Hardened> {
  try {
    return await hardenAssembly(workspace, assembler, input, options);
  } catch (error) {
    if (!(error instanceof LayoutMustBeKept)) throw error;
    // Few files come this way, and a compile should not pay for loading the lifter.
    const { hardenThroughObject } = await import('./through-object.js');
    return hardenThroughObject(workspace, input, error, options);
  }
}
