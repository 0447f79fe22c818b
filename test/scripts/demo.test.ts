// `npm run demo` works in a fresh checkout.
import { expect, test } from '@jest/globals';
import { repo, scratchFolder } from '../helpers/run.js';

const { tool } = scratchFolder();

test('the demo shows two fences, without LLVM', () => {
  const output = tool(process.execPath, [repo('scripts/demo.mjs')], { env: { PATH: '' } });
  expect(output.match(/^\+.*/gm)).toEqual(['+     LFENCE', '+     LFENCE']);
  expect(output).toMatch(/4 open gadgets[^]*no open gadgets/);
});
