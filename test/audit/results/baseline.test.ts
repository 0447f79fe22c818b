// A baseline accepts the findings that it lists, and no others.
import { readFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { Baseline } from '../../../src/audit/results/baseline.js';
import { sized } from '../../helpers/assembly.js';
import { auditTools, CLEAN, gadgetsOf } from '../../helpers/machine-code.js';
import { MIRFENCE, repo, scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence, read, write } = scratch;
const { assemble, audit, auditFiles } = auditTools(scratch);

const VENDOR =
  '.globl vendor; LOCAL vendor; .cfi_startproc; call 1f; ret; .cfi_endproc; .size vendor,.-vendor; .cfi_startproc; 1: mov table(%rip),%rax; incb (%rax); ret; .cfi_endproc; .data; table: .quad 0';
const link = (own, ...flags) =>
  tool('ld', ['-shared', ...flags, assemble(own, 'own.o'), assemble(VENDOR, 'vendor.o'), '-o', 'linked.so']);

test.each([[[]], [['-s']]])(
  'a baseline outlasts a new link with %j, counts what it accepts, and accepts no new finding',
  (flags) => {
    link('FN f; RETURN', ...flags);
    expect(audit('linked.so', '--write-baseline', 'known.json').status).toBe(0);
    link('FN f; .fill 5000,1,0x90; RETURN; .data; .fill 77', ...flags);
    expect(audit('linked.so', '--baseline', 'known.json')).toMatchObject({
      status: 0,
      stdout: expect.stringMatching('3 findings accepted'),
    });
    link('FN f; ret', ...flags);
    const { status, stdout } = audit('linked.so', '--baseline', 'known.json');
    expect([status, stdout.match(/error: .*/g)]).toEqual([1, [expect.stringMatching("bare return in function 'f'")]]);
  },
);

test('a baseline accepts no more of a finding than it lists, and no new source of a known sink', () => {
  audit(assemble('FN f; mov (%rdi),%rax; incb (%rax); ret'), '--write-baseline', 'known.json');
  const status = (text) => audit(assemble(text), '--baseline', 'known.json').status;
  expect(status('FN f; mov (%rdi),%rax; incb (%rax); ret')).toBe(0);
  expect(status('FN f; mov (%rdi),%rax; incb (%rax); je 1f; ret; 1: ret')).toBe(1);
  expect(status('FN f; mov (%rdi),%rax; add (%rsi),%rax; incb (%rax); ret')).toBe(1);
});

test('a baseline of version 1 is read, also with a byte-order mark and CRLF', () => {
  const sample = readFileSync(repo('test/samples/baseline-1.json'), 'utf8');
  assemble('FN f; mov (%rdi),%rax; incb (%rax); ret');
  audit('code.o', '--write-baseline', 'known.json');
  expect(read('known.json')).toBe(sample);
  expect(audit('code.o', '--baseline', write('saved.json', `\ufeff${sample.replaceAll('\n', '\r\n')}`)).status).toBe(0);
});

test.each([
  ['{\n"format" 1', 'bad.json:2: .*not JSON'],
  ['null', 'not written by'],
  ['{"format":"mirfence-baseline","version":2}', 'version 2'],
  ['{"format":"mirfence-baseline","version":1,"findings":[{}]}', 'finding 1 lacks'],
])('the baseline %j is refused', (text, cause) => {
  expect(audit('code.o', '--baseline', write('bad.json', text))).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(cause),
  });
});

test('a baseline still accepts a sink that has lost a source', async () => {
  const body = (leaf: string): string => `FN f; mov ${leaf},%eax; enclu; add (%rdi),%rdx; incb (%rdx); RETURN`;
  const recorded = new Baseline(true);
  expect(gadgetsOf(await auditFiles(assemble(body('%esi'))))).toHaveLength(2);
  await auditFiles('code.o', { baseline: recorded });
  const baseline = Baseline.read(Buffer.from(recorded.format()), 'known.json');
  expect((await auditFiles(assemble(body('$9')), { baseline })).summary).toMatchObject({ ...CLEAN, accepted: 1 });
});

test("a new gadget with fewer sources does not take an accepted gadget's baseline entry", () => {
  const old = 'mov (%rdi),%rax; add (%rsi),%rax; mov (%rax),%rcx; RETURN';
  tool(MIRFENCE, ['audit', assemble(sized('f', `lfence; ${old}`)), '--write-baseline', 'old.json']);
  assemble(sized('f', `lfence; mov (%rdi),%rax; mov (%rax),%rcx; lfence; ${old}`));
  expect(mirfence(['audit', 'code.o', '--baseline', 'old.json']).stdout).toMatch(/^code.o:f\+0x6: error/);
});
