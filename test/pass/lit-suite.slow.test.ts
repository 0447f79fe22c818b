// The fixtures in llvm-fixtures/ pass under lit.
import { readdirSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { LIT } from '../../scripts/lib/tools.mjs';
import { repo, succeed } from '../helpers/run.js';

test('the lit suite passes, with every fixture run', () => {
  const count = readdirSync(repo('llvm-fixtures'), { recursive: true }).filter((name) =>
    /\.(?:mir|ll|s)$/.test(name),
  ).length;
  expect(succeed(LIT, ['-sv', repo('llvm-fixtures')])).toMatch(`Passed: ${count} (100.00%)`);
});
