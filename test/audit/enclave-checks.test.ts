// What audit --enclave demands of the file as a whole.
import { expect, test } from '@jest/globals';
import { EEXIT, enclaveTools, SWITCH_STACK } from '../helpers/enclave.js';
import { auditTools } from '../helpers/machine-code.js';
import { scratchFolder } from '../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence, write } = scratch;
const { linkEnclave } = enclaveTools(scratch);
const { assemble, auditFiles } = auditTools(scratch);

test('an undefined weak symbol is null, and any other import fails', () => {
  const calling = `${SWITCH_STACK}; mov hook@GOTPCREL(%rip),%rax; lfence; call *%rax; ${EEXIT}`;
  expect(mirfence(['audit', '--enclave', linkEnclave(`.weak hook; ${calling}`)])).toMatchObject({
    status: 0,
    stdout: expect.stringMatching('taken to be null: hook'),
  });
  expect(mirfence(['audit', '--no-assumptions', 'enclave.so']).status).toBe(1);
  expect(mirfence(['audit', '--enclave', linkEnclave(calling)])).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/--enclave: .*\(hook\)/),
  });
});

test('nothing calls the entry point, so what it leaves unfenced is no assumption', async () => {
  const warnings = async (text: string): Promise<string[]> =>
    (await auditFiles(linkEnclave(text), { enclave: true })).warnings.map(({ code }) => code);
  const late = 'pop %rcx; lfence; mov (%rdi),%rax; jmp *%rcx';
  expect(await warnings(`${SWITCH_STACK}; jmp late; LOCAL late; ${late}`)).toEqual([]);
  expect(await warnings(`${EEXIT}; ud2; FN other; ${late}`)).toEqual(['unfenced-result']);
});

test('an executable first page fails, whatever the baseline', () => {
  const file = linkEnclave(EEXIT, '-z', 'noseparate-code');
  expect(mirfence(['audit', '--enclave', file, '--write-baseline', 'known.json'])).toMatchObject({
    status: 1,
    stdout: expect.stringMatching('first page is executable'),
  });
});

test('a file that is not a linked enclave is refused, and so is --trust-arguments', async () => {
  tool('ar', ['rc', 'library.a', assemble('FN f; RETURN')]);
  tool('ld', ['-shared', 'code.o', '-o', 'library.so']);
  const causes = { 'code.o': 'an object file', 'library.a': 'an archive', 'library.so': 'no entry point' };
  for (const [file, cause] of Object.entries({ ...causes, [write('text', 'hello')]: 'not an ELF' }))
    await expect(auditFiles(file, { enclave: true })).rejects.toThrow(cause);
  await expect(auditFiles(linkEnclave(EEXIT), { enclave: true, trustArguments: true })).rejects.toThrow('rules out');
});
