// update-checks writes a fixture's CHECK lines.
import { cpSync, readFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { LIT } from '../../scripts/lib/tools.mjs';
import { repo, scratchFolder } from '../helpers/run.js';

const { tool, read, write, path } = scratchFolder('mirfence-test-');

test('update-checks restores the CHECK lines of a fixture', () => {
  for (const part of ['llvm-fixtures', 'scripts', 'dist']) cpSync(repo(part), path(part), { recursive: true });
  const fixture = 'llvm-fixtures/sources/load.mir';
  const committed = readFileSync(repo(fixture), 'utf8');
  write(fixture, committed.replace('# CHECK-NEXT: LFENCE\n', ''));
  expect(() => tool(LIT, [fixture])).toThrow('FAIL');
  tool(process.execPath, ['scripts/update-checks.mjs', fixture]);
  expect(read(fixture)).toBe(committed);
});
