import { cpSync, readdirSync, readFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { LIT } from '../../scripts/lib/tools.mjs';
import { repo, scratchFolder, succeed } from '../helpers/run.js';

const { path, write, read, tool } = scratchFolder('mirfence-test-');

test('the lit suite passes, with every fixture run', () => {
  const count = readdirSync(repo('llvm-fixtures'), { recursive: true }).filter((name) =>
    /\.(?:mir|ll|s)$/.test(name),
  ).length;
  expect(succeed(LIT, ['-sv', repo('llvm-fixtures')])).toMatch(`Passed: ${count} (100.00%)`);
});

test('update-checks restores the CHECK lines of a fixture', () => {
  for (const part of ['llvm-fixtures', 'scripts', 'dist']) cpSync(repo(part), path(part), { recursive: true });
  const fixture = 'llvm-fixtures/sources/load.mir';
  const committed = readFileSync(repo(fixture), 'utf8');
  write(fixture, committed.replace('# CHECK-NEXT: LFENCE\n', ''));
  expect(() => tool(LIT, [fixture])).toThrow('FAIL');
  tool(process.execPath, ['scripts/update-checks.mjs', fixture]);
  expect(read(fixture)).toBe(committed);
});
