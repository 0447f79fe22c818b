// Audits binaries, and says what is open in them: node audit.mjs FILE...
import { audit, MirfenceError } from 'mirfence';

try {
  const { passed, report } = await audit(process.argv.slice(2), { noAssumptions: true });
  for (const { name, gadgets, unprotected } of report.functions) {
    for (const { source, sink } of gadgets) console.log(`${name}: ${source.instruction} reaches ${sink.instruction}`);
    for (const { instruction } of unprotected) console.log(`${name}: ${instruction} is unprotected`);
  }
  for (const { file, reason } of report.unanalysed) console.log(`${file}: ${reason}`);
  for (const name of [...report.assumptions.imports, ...report.assumptions.libraries])
    console.log(`${name} was not audited`);
  console.log(passed ? 'passed' : 'failed');
  process.exitCode = passed ? 0 : 1;
} catch (error) {
  if (!(error instanceof MirfenceError)) throw error;
  console.error(`${error.location?.file ?? 'audit'}: ${error.message}`);
  process.exitCode = 2;
}
