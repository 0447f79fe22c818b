// Programs with unusual jump tables and indirect branches run as before, and audit clean.
import { describe, expect, test } from '@jest/globals';
import { flowCase, hardeningTools } from '../helpers/assembly.js';
import { MIRFENCE, scratchFolder } from '../helpers/run.js';

const scratch = scratchFolder();
const { tool, attempt, mirfence } = scratch;
const { ccWithGcc } = hardeningTools(scratch);

describe.each(['gcc', 'clang-22'])('compiled by %s', (compiler) => {
  test.each([
    ['biased-array.c', ['-fno-pie', '-no-pie'], '20 42\n'],
    ['biased-array.c', ['-fPIE', '-ffunction-sections', '-fdata-sections'], '20 42\n'],
    ['threaded-goto.c', [], '606\n'],
    ['threaded-goto.c', ['-fno-pie', '-no-pie'], '606\n'],
  ])('%s with %j runs right and audits clean', (name, flags, printed) => {
    tool(MIRFENCE, ['cc', '--cc', compiler, '--strict', '-O2', ...flags, flowCase(name), '-o', 'program']);
    expect([tool('./program'), mirfence(['audit', 'program', '-f', 'show', '-f', 'run', '-f', 'main']).status]).toEqual(
      [printed, 0],
    );
  });
});

test.each(['writable-code.s', 'table-from-call.s', 'rdssp.s', 'displacement-of-labels.s', 'weak-table.s'])(
  '%s runs right',
  (name) => {
    const others =
      name === 'weak-table.s'
        ? [(tool('as', ['--defsym', 'OTHER=1', flowCase(name), '-o', 'other.o']), 'other.o')]
        : [];
    expect(ccWithGcc('--strict', '-no-pie', flowCase(name), ...others, '-o', 'program').status).toBe(0);
    expect(attempt('./program').status).toBe(7);
  },
);

test('an ifunc in a table is not taken for its resolver', () => {
  tool('gcc', ['-O2', '-fno-pie', '-S', flowCase('ifunc-in-table.c'), '-o', 'ifunc.s']);
  expect(ccWithGcc('--strict', '-no-pie', 'ifunc.s', '-o', 'program').status).toBe(0);
  expect(tool('./program')).toBe('14\n');
});

test.each([
  ['masked-switch.c', 'clang-19', ['-O2', '-mspeculative-load-hardening']],
  ['label-offsets.c', 'gcc', ['-O2']],
  ['relative-vtable.cpp', 'clang-19', ['-fno-rtti', '-fexperimental-relative-c++-abi-vtables']],
])('%s is hardened, and clean once linked', (name, compiler, flags) => {
  tool(MIRFENCE, [
    'cc',
    '--cc',
    compiler,
    '--strict',
    '-fPIC',
    ...flags,
    '-shared',
    '-nostdlib',
    flowCase(name),
    '-o',
    'case.so',
  ]);
  expect(JSON.parse(mirfence(['audit', '--format', 'json', 'case.so']).stdout).summary).toMatchObject({
    openGadgets: 0,
    unprotected: 0,
  });
});
