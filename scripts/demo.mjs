// Hardens the example, and shows the fences that were added. It needs no LLVM.
import { readFileSync } from 'node:fs';
import { MIRFENCE, repo, run, succeed } from './lib/tools.mjs';

const EXAMPLE = 'docs/examples/lookup.mir';
const inRepo = { cwd: repo('') };

console.log(
  `$ mirfence check ${EXAMPLE}\n${run(process.execPath, [MIRFENCE, 'check', EXAMPLE], inRepo).stdout.trimEnd().split('\n').at(-1)}\n`,
);

const original = readFileSync(repo(EXAMPLE), 'utf8').split('\n');
const hardened = succeed(process.execPath, [MIRFENCE, 'harden', EXAMPLE], inRepo);
let next = 0;
const marked = hardened.split('\n').map((line) => (line === original[next] ? `  ${original[next++]}` : `+ ${line}`));
console.log(`$ mirfence harden ${EXAMPLE}\n${marked.slice(marked.indexOf('  name: lookup')).join('\n').trimEnd()}\n`);

console.log(
  `$ mirfence harden ${EXAMPLE} | mirfence check\n${succeed(process.execPath, [MIRFENCE, 'check'], { input: hardened }).trimEnd()}`,
);
