// A compiler's object is the same program after rewrite, with nothing open.
import { describe, expect, test } from '@jest/globals';
import { rewriteTools } from '../../helpers/rewrite.js';
import { casePath, scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence, read } = scratch;
const { linkAndRun, rewrite, symbolsOf } = rewriteTools(scratch);

const FEATURES = casePath('prebuilt/features.cpp');

describe.each([
  ['g++', '-O2 -g -fPIC -fcf-protection'],
  ['g++', '-O0 -gdwarf-4 -gz -fno-pie'],
  ['g++', '-O3 -ffunction-sections -fdata-sections -fPIC -fno-plt'],
  ['clang++-22', '-O2 -fPIC -mcmodel=large'],
  ['clang++-22', '-O2 -g -fPIC -ffunction-sections -fno-unique-section-names -fpatchable-function-entry=4,2'],
  ['clang++-14', '-O0 -gdwarf-4 -fno-pie'],
])('%s %s', (compiler, flags) => {
  test('gives the same program, closed, and a second run changes nothing', () => {
    tool(compiler, ['-std=c++17', ...flags.split(' '), '-c', FEATURES, '-o', 'features.o']);
    const hardened = rewrite('features.o');
    const [before, after] = ['features.o', hardened].map((object) => linkAndRun('g++', '-no-pie', object));
    expect(before).toMatch(/18 12 4 37\n[02] 6 0\ndepth \d gone gone caught 3 8/);
    expect(after).toBe(before);
    expect([mirfence(['audit', 'features.o']).status, mirfence(['audit', hardened]).status]).toEqual([1, 0]);
    expect(symbolsOf(hardened)).toEqual(symbolsOf('features.o'));
    expect(read(rewrite(hardened), 'hex')).toBe(read(hardened, 'hex'));
  });
});
