// mirfence harden works between an llc that stops at MIR and one that resumes from it.
import { describe, expect, test } from '@jest/globals';
import { casePath, LLVM_VERSIONS, MIRFENCE, scratchFolder } from '../helpers/run.js';
import { spliceTools } from '../helpers/splice.js';

const scratch = scratchFolder();
const { tool, read, write } = scratch;
const { emitModule, linkAndRun } = spliceTools(scratch);

describe.each(LLVM_VERSIONS)('LLVM %d', (version) => {
  test.each([[[]], [['-g']]])('harden works in a pipe between two llc calls, with %j', (debug) => {
    const llc = (args, input) => tool(`llc-${version}`, ['-relocation-model=pic', ...args, '-o', '-'], { input });
    const ir = read(emitModule(version, casePath('features.c'), ['-O2', '-fPIC', ...debug]));
    const expected = linkAndRun([write('direct.s', llc([], ir))]);
    for (const [stop, start] of [
      [['-mattr=+lvi-cfi', '-stop-after=x86-lvi-ret'], 'x86-lvi-ret'],
      [['-stop-before=x86-lvi-load'], 'x86-lvi-load'],
    ]) {
      const assembly = llc(
        ['-x', 'mir', `-start-after=${start}`],
        tool(MIRFENCE, ['harden'], { input: llc(stop, ir) }),
      );
      expect(assembly).toMatch('lfence');
      expect(linkAndRun([write('piped.s', assembly)])).toBe(expected);
    }
  });
});
