// A rewritten object keeps its source lines.
import { expect, test } from '@jest/globals';
import { scratchFolder } from '../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence, write } = scratch;

test.each(['gcc -gdwarf-5', 'gcc -gdwarf-3', 'clang-22 -gdwarf-5', 'clang-22 -gdwarf-4'])(
  'an object from %s keeps its source lines',
  (command) => {
    const [compiler, flag] = command.split(' ');
    write(
      'a "b".c',
      'void use(int);\nvoid f(int ***p) {\n  use(***p);\n\n  use(**p[1]);\n  use(1);\n  __builtin_trap();\n}\n',
    );
    tool(compiler, ['-O2', flag, '-c', 'a "b".c', '-o', 'lines.o']);
    expect(mirfence(['rewrite', 'lines.o', '-o', 'hard-lines.o']).stderr).toMatch(
      /lines.o: warning: .*apart from the line tables/,
    );
    const linesOfCalls = (object) => {
      const calls = Array.from(tool('objdump', ['-d', object]).matchAll(/^ *(\w+):.*call/gm), ([, address]) => address);
      return tool('addr2line', ['-e', object, ...calls]);
    };
    expect(linesOfCalls('hard-lines.o')).toBe([3, 5, 6].map((line) => `${scratch.path('a "b".c')}:${line}\n`).join(''));
    expect(linesOfCalls('lines.o')).toBe(linesOfCalls('hard-lines.o'));
  },
);
