// An object records how it was hardened, in a .mirfence section that explains findings and excuses none.
import { cpSync } from 'node:fs';
import { beforeAll, expect, test } from '@jest/globals';
import { readRecords, withRecord } from '../../../src/audit/results/hardening-record.js';
import type { HardeningRecord } from '../../../src/audit/results/results.js';
import { withSection } from '../../../src/elf/edit-sections.js';
import { readElf } from '../../../src/elf/elf.js';
import { formatAudit } from '../../../src/report/audit.js';
import { auditTools } from '../../helpers/machine-code.js';
import { MIRFENCE, repo, scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence, bytesOf, write, path } = scratch;
const { assemble, auditFiles } = auditTools(scratch);

const recordsIn = (name: string): HardeningRecord[] => readRecords(readElf(bytesOf(name)));
const DEFAULTS = { level: 'load', conditionalBranches: true, cfi: true, fenceArguments: false, leave: [] } as const;
const RECORD = { version: '1.2.3', ...DEFAULTS };
const WEAK = ['cc', '--cc', 'clang-22', '--level', 'cf', '-O2', '-fPIC'];

beforeAll(() => {
  write('a.c', 'int f(int **p) { return **p; }\n');
  tool(MIRFENCE, [...WEAK, '-c', 'a.c']);
});

test('cc and llc record their options in an object, and nothing in text', () => {
  write('a.ll', 'target triple = "x86_64-unknown-linux-gnu"\ndefine void @f() { ret void }\n');
  tool(MIRFENCE, ['llc', '--no-cbranch', '--fence-arguments', '-filetype=obj', 'a.ll', '-o', 'b.o']);
  const version = tool(MIRFENCE, ['--version']).trim();
  expect([...recordsIn('a.o'), ...recordsIn('b.o')]).toEqual([
    { ...DEFAULTS, version, level: 'cf' },
    { ...DEFAULTS, version, conditionalBranches: false, fenceArguments: true },
  ]);
  expect(tool(MIRFENCE, [...WEAK, '-S', 'a.c', '-o', '-'])).not.toMatch('.mirfence');
});

test.each(['ld.bfd', 'ld.gold', 'ld.lld-22'])('%s links the same bytes with the record and without it', (linker) => {
  write('recorded.o', withRecord(bytesOf(assemble('FN f; RETURN; .data; .quad f')), RECORD));
  const linked = (object: string): Buffer => {
    tool(linker, ['-shared', '--build-id', object, '-o', 'linked.so']);
    return bytesOf('linked.so');
  };
  expect(linked('recorded.o').equals(linked('code.o'))).toBe(true);
});

test("the record can be the section that overflows the ELF header's section count", () => {
  const others = readElf(bytesOf(assemble('nop'))).sections.length;
  const sections = Array.from({ length: 0xfeff - others }, (_, index) => `.section s${index}`);
  write('many.o', withRecord(bytesOf(assemble(`nop\n${sections.join('\n')}`)), RECORD));
  expect(tool('readelf', ['-h', 'many.o'])).toMatch('0 (65280)');
  expect(tool('readelf', ['-p', '.mirfence', 'many.o'])).toMatch(JSON.stringify(RECORD));
});

test('the record explains a finding in an object, and at a link from an archive or from bitcode', () => {
  const explained = (stream: string) => ({ status: 1, [stream]: expect.stringMatching('hardened at --level cf') });
  expect(mirfence(['audit', 'a.o'])).toMatchObject(explained('stdout'));
  tool('ar', ['rcs', 'liba.a', 'a.o']);
  const link = ['cc', '--cc', 'clang-22', '--audit-link', '-shared', '-nostdlib'];
  expect(mirfence([...link, '-Wl,-uf', 'liba.a'])).toMatchObject(explained('stderr'));
  const { stdout } = mirfence([...link, '--no-cfi', '-O2', '-flto', '-fuse-ld=lld', 'a.c', '--format', 'json']);
  expect(JSON.parse(stdout).functions).toMatchObject([{ hardenedWith: [{ cfi: false }] }]);
});

test.each([
  [JSON.stringify(RECORD), undefined],
  [JSON.stringify({ ...RECORD, cfi: false }), 'with --no-cfi'],
  [JSON.stringify({ ...RECORD, level: 'cf', conditionalBranches: false }), undefined],
  [JSON.stringify({ ...RECORD, leave: ['f*'] }), "with --leave 'f*'"],
  [JSON.stringify({ ...RECORD, leave: 7 }), undefined],
  ['null\0{', undefined],
])('the record %j excuses no bare return, and explains it as %s', async (text, cause) => {
  write('forged.o', withSection(bytesOf(assemble('FN f; ret')), '.mirfence', 0, Buffer.from(text)));
  const report = await auditFiles('forged.o');
  expect(report.summary.unprotected).toBe(1);
  expect(/was hardened (.*), by/.exec(formatAudit(report, 10, false))?.[1]).toBe(cause);
});

// The sample is two exported functions f and g, each `mov (%rdi),%rax; incb (%rax); ret`, as this command wrote them:
//   mirfence cc --cc gcc --level cf --fence-arguments --leave g -c sample.s
test('the record that an earlier release wrote is read, and explains its findings', () => {
  cpSync(repo('test/samples/hardening-record.o'), path('sample.o'));
  expect(recordsIn('sample.o')).toEqual([
    { ...DEFAULTS, version: '0.1.0', level: 'cf', fenceArguments: true, leave: ['g'] },
  ]);
  expect(mirfence(['audit', 'sample.o'])).toMatchObject({
    status: 1,
    stdout: expect.stringMatching('hardened at --level cf'),
  });
});
