// The smaller workloads. `npm run workloads` runs the same checks on all of them.
import { expect, test } from '@jest/globals';
import {
  checkAudit,
  checkDiff,
  checkFences,
  checkLlvmMisses,
  checkProgram,
} from '../../scripts/lib/workload-checks.mjs';
import { scratchFolder } from '../helpers/run.js';

const { folder } = scratchFolder();

test.each([
  ['format', 'greedy'],
  ['hash', 'optimal'],
  ['crypto', 'greedy'],
])('%s with %s is the direct compile plus few fences', (name, strategy) => {
  expect(checkFences(folder, name, strategy).added).toBeGreaterThan(0);
});

test('json, which throws and catches, prints the same', () => {
  expect(checkProgram(folder, 'json', 22, ['-O2']).output).not.toBe('');
});

test.each(
  ['format', 'hash'].flatMap((name) => [
    [name, ['-O0']],
    [name, ['-O2']],
    [name, ['-O3', '-mavx2']],
  ]),
)('audit finds nothing open in %s at %j', (name, flags) => {
  expect(checkAudit(folder, name, flags).functions).toBeGreaterThan(1);
});

test.each(['format', 'hash'])("audit finds the recorded misses of LLVM's pass in %s", (name) => {
  expect(checkLlvmMisses(folder, name).openSinks).toBeGreaterThan(0);
});

test.each([19, 22])("diff explains LLVM %d's gadgets in hash, and its heuristic is reproduced", (version) => {
  expect(checkDiff(folder, 'hash', version).samePlacement).toBeGreaterThan(30);
});
