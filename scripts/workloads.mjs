// The long checks: every workload, on every LLVM version that each check is promised for.
// Usage: npm run workloads -- [TEXT ...]    runs only the checks whose title holds one of the texts
import { LLVM_VERSIONS, withTemporaryFolder } from './lib/tools.mjs';
import {
  checkAudit,
  checkDiff,
  checkFences,
  checkLlvmMisses,
  checkProgram,
  checkRoundTrip,
} from './lib/workload-checks.mjs';
import { WORKLOADS } from './lib/workloads.mjs';

const withAndWithoutDebug = (versions) =>
  versions.flatMap((version) => [
    [version, ['-O2']],
    [version, ['-O2', '-g']],
  ]);

const checks = Object.keys(WORKLOADS).flatMap((name) => [
  ...['greedy', 'optimal'].map((strategy) => [checkFences, name, strategy]),
  ...withAndWithoutDebug(name === 'json' ? LLVM_VERSIONS : [22]).map((args) => [checkProgram, name, ...args]),
  ...withAndWithoutDebug([14, 19, 22]).map((args) => [checkRoundTrip, name, ...args]),
  ...[['-O0'], ['-O2'], ['-O3', '-mavx2']].map((flags) => [checkAudit, name, flags]),
  [checkLlvmMisses, name],
  ...[19, 22].map((version) => [checkDiff, name, version]),
]);

const wanted = process.argv.slice(2);
const chosen = checks
  .map(([check, ...args]) => ({ check, args, title: [check.name, ...args].flat().join(' ') }))
  .filter(({ title }) => wanted.length === 0 || wanted.some((text) => title.includes(text)));
if (chosen.length === 0) throw new Error(`no check's title holds '${wanted.join("' or '")}'`);

for (const { check, args, title } of chosen) {
  try {
    console.log(`ok    ${title}: ${JSON.stringify(await withTemporaryFolder((folder) => check(folder, ...args)))}`);
  } catch (error) {
    console.log(`FAIL  ${title}: ${error.message.slice(0, 2000)}`);
    process.exitCode = 1;
  }
}
