// Audit reads objects, archives, shared libraries and executables, and refuses a damaged file clearly.
import { describe, expect, test } from '@jest/globals';
import { fuzzAudit } from '../../scripts/lib/fuzz-audit.mjs';
import { audit } from '../../src/audit/audit.js';
import { auditTools, CLEAN } from '../helpers/machine-code.js';
import { casePath, MIRFENCE, scratchFolder } from '../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence, bytesOf, write, folder } = scratch;
const { auditFile } = auditTools(scratch);

describe('a hardened program', () => {
  const cxx = (...args) => tool(MIRFENCE, ['c++', '--cc', 'clang-22', '-O2', '-fPIC', ...args]);
  cxx('-c', casePath('exceptions.cpp'), '-o', 'a member with a long name.o');

  test('is clean as an archive, and as a shared library with and without symbols', async () => {
    tool('ar', ['rc', 'library.a', 'a member with a long name.o']);
    cxx('-shared', '-nostartfiles', '-fvisibility=hidden', casePath('exceptions.cpp'), '-o', 'library.so');
    tool('strip', ['library.so', '-o', 'stripped.so']);
    const reports = await Promise.all(['library.a', 'library.so', 'stripped.so'].map((name) => auditFile(name)));
    expect(reports[0].summary).toMatchObject(CLEAN);
    expect(reports[0].functions[0].file).toBe('file(a member with a long name.o)');
    expect(reports[2].summary).toEqual(reports[1].summary);
    // The linker's stubs are not compiled, and jump through memory.
    expect(reports[1]).toMatchObject({ summary: { openGadgets: 0, unprotected: 0 }, unanalysed: [{ cause: 'stubs' }] });
  });

  test('as an executable has the C library start-up code reported, and can be filtered', () => {
    cxx('a member with a long name.o', '-o', 'program');
    expect(mirfence(['audit', 'program'])).toMatchObject({
      status: 1,
      stdout: expect.stringMatching("function '_start'"),
    });
    expect(mirfence(['audit', 'program', '-f', 'main', '--progress'])).toMatchObject({
      status: 0,
      stderr: expect.stringMatching('auditing function 1 of'),
    });
    expect(mirfence(['audit', 'program', '-f', 'mian'])).toMatchObject({
      status: 2,
      stderr: expect.stringMatching('no function matches'),
    });
  });

  test('when damaged is audited or refused, and nothing else', async () => {
    const outcomes = await fuzzAudit(1, Number(process.env.PROPERTY_RUNS ?? 300), folder, audit);
    expect(Object.keys(outcomes).sort()).toEqual(['audited', 'refused']);
  });

  test.each([
    ['text', () => 'hello\n', 'not an ELF'],
    ['truncated', (object) => object.subarray(0, 500), 'truncated'],
    ['32-bit', (object) => Buffer.concat([object.subarray(0, 4), Buffer.of(1), object.subarray(5)]), 'not 64-bit x86'],
    ['a truncated archive', () => '!<arch>\nshort', 'truncated'],
  ])('%s gets a clear error', (_, damage, cause) => {
    const { status, stderr } = mirfence(['audit', write('damaged', damage(bytesOf('a member with a long name.o')))]);
    expect([status, stderr]).toEqual([2, expect.stringMatching(`^damaged: error: .*${cause}.*\n$`)]);
  });
});
