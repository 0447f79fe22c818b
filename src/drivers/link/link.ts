// Runs a link.
import { basename } from 'node:path';
import { writeError } from '../../support/files.js';
import type { Job, Plan } from '../plan.js';
import type { Session } from '../session.js';

export async function link({ workspace }: Session, { program, args, env }: Job, plan: Plan): Promise<number> {
  const { exitCode } = await workspace.run(program, args, { inherit: true, env });
  if (exitCode !== 0 && plan.family === 'clang') {
    writeError(
      `${basename(plan.driver)}: error: linker command failed with exit code ${exitCode} (use -v to see invocation)\n`,
    );
  }
  return exitCode;
}
