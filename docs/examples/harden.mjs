// Hardens a MIR file, and says why each fence is there: node harden.mjs IN.mir OUT.mir
import { readFileSync, writeFileSync } from 'node:fs';
import { check, harden, MirfenceError, parse, printBytes } from 'mirfence';

const [input, output] = process.argv.slice(2);
try {
  const original = parse(readFileSync(input), input);
  const { module, report } = await harden(original, { strategy: 'optimal' });
  for (const { name, fences } of report.functions) {
    for (const { before, gadget } of fences)
      console.log(`${name}: a fence before line ${before.line} guards line ${gadget.sink.line}`);
  }
  console.log(
    `open gadgets: ${check(original).summary.openGadgets} before, ${check(module).summary.openGadgets} after`,
  );
  writeFileSync(output, printBytes(module));
} catch (error) {
  if (!(error instanceof MirfenceError)) throw error;
  console.error(`line ${error.location?.line}: ${error.message}`);
  process.exitCode = 2;
}
