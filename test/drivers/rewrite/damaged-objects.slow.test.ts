// rewrite never crashes on a damaged file. `npm run fuzz-audit -- --rewrite` tries many more.
import { expect, test } from '@jest/globals';
import { fuzzAudit } from '../../../scripts/lib/fuzz-audit.mjs';
import { rewrite as rewriteInProcess } from '../../../scripts/lib/rewrite-in-process.js';
import { scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();

test('damaged files give a result or a clear error', async () => {
  const outcomes = await fuzzAudit(1, 150, scratch.folder, rewriteInProcess);
  expect(outcomes).toEqual({ audited: expect.any(Number), refused: expect.any(Number) });
});
