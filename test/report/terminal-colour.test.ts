// Messages are coloured only on a terminal, or where the environment asks for it.
import { expect, test } from '@jest/globals';
import { EXAMPLE, MIRFENCE, scratchFolder } from '../helpers/run.js';

const { tool, mirfence } = scratchFolder();

test('colour follows FORCE_COLOR, a terminal and NO_COLOR', () => {
  const coloured = (env) => mirfence(['check', EXAMPLE], { env }).stdout.includes('\x1b[');
  expect([{}, { FORCE_COLOR: '1', NO_COLOR: '' }, { FORCE_COLOR: '1', NO_COLOR: '1' }].map(coloured)).toEqual([
    false,
    true,
    false,
  ]);
  const onTerminal = (NO_COLOR) =>
    tool('script', ['-qc', '"$TOOL" check "$FILE"', '/dev/null'], {
      env: { TOOL: MIRFENCE, FILE: EXAMPLE, TERM: 'xterm', SHELL: '/bin/sh', NO_COLOR },
    });
  expect(['', '1'].map((value) => onTerminal(value).includes('\x1b['))).toEqual([true, false]);
});
