// A trial run of the assembler shows its warnings, even where the user's flags silence those of the final run.
import { expect, test } from '@jest/globals';
import { withWorkspace } from '../../src/support/workspace.js';
import { commandAssembler } from '../../src/tools/assembler.js';
import { scratchFolder, words } from '../helpers/run.js';

const { write, path } = scratchFolder();

test.each([
  ['as', '-W'],
  ['as', '--no-warn'],
  ['llvm-mc-22', '-filetype=obj --no-warn'],
  ['clang-22', '-cc1as -triple x86_64-linux -filetype obj -massembler-no-warn'],
  ['clang-22', '-c -w -Wa,--no-warn'],
])('a probe gives the warnings that %s %s silences', (program, flags) =>
  withWorkspace({}, async (workspace) => {
    const { run } = commandAssembler(workspace, program, words(flags));
    const source = path(write('warns.s', '.warning "heard"\n'));
    expect((await run(source, path('warns.o'), 'probe')).stderr).toMatch('heard');
    expect((await run(source, path('warns.o'), 'final')).stderr).toBe('');
  }),
);
