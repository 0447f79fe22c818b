// For RUN lines: succeeds if the command exits with the given code. Usage: expect-exit.mjs CODE COMMAND [ARGUMENTS]
import { spawnSync } from 'node:child_process';

const [expected, program, ...args] = process.argv.slice(2);
const { status, signal, error } = spawnSync(program, args, { stdio: 'inherit' });
if (status !== Number(expected)) {
  console.error(`${program} ended with ${error?.message ?? signal ?? status}, not ${expected}`);
  process.exitCode = 1;
}
