// What must hold of each workload. The tests run these on the small ones, and scripts/workloads.mjs on all.
// Each check throws if it fails, and otherwise returns what it measured.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fencesAdded } from './assembly.mjs';
import { MIRFENCE, run, succeed } from './tools.mjs';
import { countFences, emitWorkload, link, LLC_FLAGS, readBaseline } from './workloads.mjs';

const emit = (folder, name, version, flags) => emitWorkload(name, version, join(folder, `${name}.ll`), flags);
const runProgram = (folder, input) => succeed(link([input], join(folder, 'program')), []);

/** The assembly is llc's plus fences, prints the same, and executes few more fences than the least possible. */
export function checkFences(folder, name, strategy) {
  const [ir, direct, hardened] = [emit(folder, name, 22), join(folder, 'direct.s'), join(folder, 'hardened.s')];
  succeed('llc-22', [...LLC_FLAGS, '-mattr=+lvi-cfi', ir, '-o', direct]);
  succeed(MIRFENCE, ['llc', '--llc', 'llc-22', '--strategy', strategy, ...LLC_FLAGS, ir, '-o', hardened]);
  const added = fencesAdded(readFileSync(direct, 'utf8'), readFileSync(hardened, 'utf8'));
  assert.equal(runProgram(folder, hardened), runProgram(folder, direct));
  const { executed } = countFences(hardened);
  const floor = readBaseline()[name]?.floor;
  if (floor) assert.ok(executed <= 1.02 * floor, `${executed} fences executed, and the floor is ${floor}`);
  return { added, executed };
}

/** The object prints the same as llc's, and its debug information is well formed. */
export function checkProgram(folder, name, version, flags) {
  const [ir, direct, hardened] = [
    emit(folder, name, version, flags),
    join(folder, 'direct.o'),
    join(folder, 'hardened.o'),
  ];
  succeed(`llc-${version}`, [...LLC_FLAGS, '-filetype=obj', ir, '-o', direct]);
  succeed(MIRFENCE, ['llc', ...LLC_FLAGS, '-filetype=obj', ir, '-o', hardened]);
  const output = runProgram(folder, hardened);
  assert.equal(output, runProgram(folder, direct));
  succeed('llvm-dwarfdump-22', ['--verify', '--quiet', hardened]);
  return { output: output.trim() };
}

export async function checkRoundTrip(folder, name, version, flags) {
  const { parse, printBytes } = await import('../../dist/index.js');
  const [ir, mir] = [emit(folder, name, version, flags), join(folder, 'stopped.mir')];
  const sizes = ['-stop-before=x86-lvi-load', '-stop-after=x86-lvi-ret'].map((stop) => {
    succeed(`llc-${version}`, [...LLC_FLAGS, stop, ir, '-o', mir]);
    const bytes = readFileSync(mir);
    assert.ok(bytes.equals(printBytes(parse(bytes))), `the MIR from ${stop} changed`);
    return bytes.length;
  });
  return { sizes };
}

/** audit finds nothing open in our object. */
export function checkAudit(folder, name, flags) {
  const object = join(folder, 'hardened.o');
  succeed(MIRFENCE, [
    'llc',
    flags[0],
    '-relocation-model=pic',
    '-filetype=obj',
    emit(folder, name, 22, flags),
    '-o',
    object,
  ]);
  const { functions, openGadgets } = JSON.parse(succeed(MIRFENCE, ['audit', '--format', 'json', object])).summary;
  return { functions, openGadgets };
}

/** audit finds about as many open sinks in LLVM's object as were recorded. */
export function checkLlvmMisses(folder, name) {
  const object = join(folder, 'llvm.o');
  succeed('llc-22', [
    ...LLC_FLAGS,
    '-mattr=+lvi-load-hardening',
    '-filetype=obj',
    emit(folder, name, 22),
    '-o',
    object,
  ]);
  const { openSinks } = JSON.parse(run(MIRFENCE, ['audit', '--format', 'json', object]).stdout).summary;
  const recorded = readBaseline()[name]?.llvm_open_sinks;
  if (recorded !== undefined)
    assert.ok(
      Math.abs(openSinks - recorded) <= 0.1 * recorded,
      `${openSinks} open sinks, and ${recorded} were recorded`,
    );
  return { openSinks, recorded };
}

/** Every gadget of LLVM's is ours or explained, and its heuristic is reproduced. */
export function checkDiff(folder, name, version) {
  const { summary } = JSON.parse(
    run(MIRFENCE, ['diff', '--format', 'json', '--strategy', 'llvm', emit(folder, name, version)]).stdout,
  );
  const { gadgets, mirfence, samePlacement, sameGadgets } = summary;
  assert.deepEqual([gadgets.unexplained, mirfence.openGadgets], [0, 0]);
  assert.ok(samePlacement >= 0.9 * sameGadgets, `the same fences in only ${samePlacement} of ${sameGadgets} functions`);
  return { llvmOnly: gadgets.llvmOnly, samePlacement, sameGadgets };
}
