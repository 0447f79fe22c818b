// Findings have source lines and demangled names, where the tools for that are installed.
import { mkdirSync, symlinkSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { auditTools } from '../helpers/machine-code.js';
import { scratchFolder } from '../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence, write, path } = scratch;
const { audit } = auditTools(scratch);

write('lines.cpp', 'namespace n {\nint f(int **p) { return **p; }\nint g(int **p) { return **p + 1; }\n}\n');
const expected = /function 'n::g\(int\*\*\)'.*\n.*\n.*sink.*lines\.cpp:3/;

test.each([
  'g++ -c',
  'g++ -c -ffunction-sections',
  'clang++-22 -c',
  'clang++-22 -c -ffunction-sections',
  'clang++-22 -shared',
])('a finding has its source line and demangled name in the output of %s', (line) => {
  const [compiler, ...flags] = line.split(' ');
  tool(compiler, [...flags, '-O2', '-g', 'lines.cpp', '-o', 'lines.o']);
  expect(audit('lines.o').stdout).toMatch(expected);
});

test('without a symboliser there is a warning, and the same verdict', () => {
  mkdirSync(path('bin'));
  symlinkSync(process.execPath, path('bin/node'));
  const result = mirfence(['audit', 'lines.o'], { env: { PATH: path('bin') } });
  expect(result).toMatchObject({
    status: 1,
    stderr: expect.stringMatching('no-symboliser'),
    stdout: expect.stringMatching('_ZN1n1gEPPi'),
  });
});
