// The members of a thin archive are files beside it.
import { mkdirSync, rmSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { auditTools } from '../helpers/machine-code.js';
import { scratchFolder } from '../helpers/run.js';

const scratch = scratchFolder();
const { tool, path } = scratch;
const { assemble, audit } = auditTools(scratch);

test("a thin archive's members are found from its own folder, and one that is missing is an error", () => {
  mkdirSync(path('library/objects'), { recursive: true });
  tool('ar', [
    'rcT',
    'library/thin.a',
    assemble('FN f; ret', 'library/objects/open.o'),
    assemble('FN g; RETURN', 'closed.o'),
  ]);
  expect(audit('library/thin.a')).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/thin.a\(objects\/open.o\):f[^]*2 functions/),
  });
  rmSync(path('closed.o'));
  expect(audit('library/thin.a')).toMatchObject({
    status: 2,
    stderr: expect.stringMatching("names 'closed.o', which is missing"),
  });
});
