// Debug information stays right when fences are spliced in.
import { describe, expect, test } from '@jest/globals';
import { LLVM_VERSIONS, scratchFolder } from '../helpers/run.js';
import { spliceTools } from '../helpers/splice.js';

const scratch = scratchFolder();
const { tool, write } = scratch;
const { emitModule, hardenToObject } = spliceTools(scratch);

describe.each(LLVM_VERSIONS)('LLVM %d', (version) => {
  test('an address still maps to its source line, and variables keep their locations', () => {
    hardenToObject([
      emitModule(
        version,
        write(
          'walk.c',
          'long walk(long ***table) {\n  long **row = *table;\n  long *cell = *row;\n  return *cell;\n}\n',
        ),
        ['-O2', '-g'],
      ),
    ]);
    expect(tool('llvm-dwarfdump-22', ['--verify', 'module.o'])).toMatch('No errors');
    const loads = [...tool('objdump', ['-d', 'module.o']).matchAll(/lfence *\n +(\w+):.*mov +\(/g)].map(
      ([, address]) => `0x${address}`,
    );
    expect(tool('addr2line', ['-s', '-e', 'module.o', ...loads])).toBe('walk.c:2\nwalk.c:3\nwalk.c:4\n');
    const [, start, end] = /\[(0x\w+), (0x\w+)\): DW_OP_reg0 RAX/.exec(
      tool('llvm-dwarfdump-22', ['--name=row', 'module.o']),
    );
    expect([Number(start), Number(end)]).toEqual([Number(loads[1]) - 3, Number(loads[2]) - 3]);
  });
});
