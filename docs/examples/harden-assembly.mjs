// Hardens an assembly file, and counts its fences: node harden-assembly.mjs IN.s OUT.s
import { writeFileSync } from 'node:fs';
import { hardenAssembly, MirfenceError } from 'mirfence';

const [input, output] = process.argv.slice(2);
try {
  const { assembly, report } = await hardenAssembly(input);
  for (const { name, fencesInserted } of report.functions) console.log(`fences in ${name}: ${fencesInserted}`);
  for (const { message } of report.warnings) console.warn(message);
  writeFileSync(output, assembly);
} catch (error) {
  if (!(error instanceof MirfenceError)) throw error;
  console.error(`line ${error.location?.line}: ${error.message}`);
  process.exitCode = 2;
}
