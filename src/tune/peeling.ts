// Peels a small loop that searches a constant table. Each peeled trip compares with a constant, and loads nothing.
import { NAME, type Definition, type Edit } from './ir-module.js';
import { isOffLimits, type Lever } from './lever.js';

const TRIPS = 24;
const LONGEST_LOOP = 12;

const CONSTANT = new RegExp(String.raw`^${NAME} = (?:private|internal) [^"\n]*?\bconstant \[`, 'gm');
const INDEXED = new RegExp(String.raw`= getelementptr .*${NAME}, .*i\d+ %`);
const LABEL = /^([-\w.$]+):/;
const LOOP_ID = /, !llvm\.loop !\d+/;
/** Above any node that a module has. */
const KEEP_ROLLED = '!999999999';

/** The line numbers of the branches that close such loops. */
function latchesOf({ lines }: Definition, tables: ReadonlySet<string>): Set<number> {
  const latches = new Set<number>();
  const code = [...lines.entries()].filter(([, line]) => /^\S|^ {2}\S/.test(line) && !line.includes('@llvm.dbg.'));
  for (const [position, [, line]] of code.entries()) {
    const label = LABEL.exec(line)?.[1];
    if (label === undefined || !code[position + 1][1].includes(' = phi ')) continue;
    const window = code.slice(position, position + LONGEST_LOOP);
    const last = window.findIndex(([, each]) => each.startsWith('  br ') && `${each},`.includes(`label %${label},`));
    const body = window.slice(0, last + 1).map(([, each]) => each);
    const isSearch =
      body.some((each) => tables.has(INDEXED.exec(each)?.[1] ?? '')) &&
      !body.some((each) => /\b(?:store|call|invoke) /.test(each));
    if (isSearch) latches.add(window[last][0]);
  }
  return latches;
}

export const peeling: Lever = async (opt, module) => {
  const tables = new Set(Array.from(module.text.matchAll(CONSTANT), ([, spelling]) => spelling));
  // LLVM can be told to peel every loop, or none, so the others are marked as not to be unrolled.
  const steer: Edit = (fn) => {
    const latches = latchesOf(fn, tables);
    const mark = (line: string, index: number): string =>
      line.startsWith('  br ')
        ? line.replace(LOOP_ID, '') + (latches.has(index) ? '' : `, !llvm.loop ${KEEP_ROLLED}`)
        : line;
    return { ...fn, lines: fn.lines.map(mark) };
  };
  const searching = module.functions.filter((fn) => !isOffLimits(fn) && latchesOf(fn, tables).size > 0);
  return {
    changes: new Map(searching.map(({ name }) => [name, []])),
    transformation: (names) => ({
      names,
      steer,
      metadata: `${KEEP_ROLLED} = distinct !{${KEEP_ROLLED}, !{!"llvm.loop.unroll.disable"}}\n`,
      passes: `function(loop-unroll<no-partial;no-runtime;no-upperbound>,${opt.cleanUp})`,
      options: [`-unroll-force-peel-count=${TRIPS}`],
    }),
    isPromising: () => true,
    isBetter: (before, after) => after.cost < before.cost && after.fences < before.fences + TRIPS / 2,
  };
};
