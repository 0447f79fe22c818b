// --paths, in each command that takes it. test/cut checks the cuts themselves.
import { beforeAll, expect, test } from '@jest/globals';
import { audit, hardenAssembly } from '../../src/index.js';
import { MIRFENCE, repo, scratchFolder } from '../helpers/run.js';

const { tool, mirfence, write, read, path } = scratchFolder();

const LOOP = repo('scripts/workloads/table-loop.s');
const TABLE_LOOP = `unsigned long mix(unsigned long x, const unsigned long (*rows)[4], long count) {
  for (const unsigned long *row; count--; x = ((row[0] * x ^ row[1]) * x ^ row[2]) * x ^ row[3]) row = rows[x & 255];
  return x;
}\n`;

const fencesIn = (text) => text.match(/lfence/gi).length;
const inLoop = (assembly) => fencesIn(/^1:[^]*jnz/m.exec(assembly)[0]);
const fencesOf = (object) => fencesIn(tool('objdump', ['-d', object]));

beforeAll(() => {
  write('mix.c', TABLE_LOOP);
  tool('clang-22', ['-O1', '-mlvi-cfi', '-S', '-emit-llvm', 'mix.c']);
  tool('as', [LOOP, '-o', 'loop.o']);
});

test.each([
  [[], 8, 'all'],
  [['--paths', 'value'], 1, 'value'],
  [['--paths', 'value', '--strategy', 'optimal'], 1, 'value'],
  [['--tune'], 1, 'value'],
  [['--tune', '--paths', 'all'], 8, 'all'],
])('asm %j puts %i fences in a loop through a table, and says for which paths', (flags, fences, paths) => {
  const { stdout, stderr } = mirfence(['asm', '--strict', '--stats', '--report', 'report.json', ...flags, LOOP]);
  expect(inLoop(stdout)).toBe(fences);
  expect(stderr).toMatch(`1 proved optimal for ${paths} paths`);
  expect(JSON.parse(read('report.json')).paths).toBe(paths);
});

test('audit passes value paths, and with --paths all wants the others too', () => {
  for (const paths of ['all', 'value']) tool(MIRFENCE, ['rewrite', '--paths', paths, 'loop.o', '-o', `${paths}.o`]);
  expect(fencesOf('all.o') - fencesOf('value.o')).toBe(7);
  const audits = [['value.o'], ['--paths', 'all', 'value.o'], ['--paths', 'all', 'all.o'], ['loop.o']];
  expect(audits.map((args) => mirfence(['audit', ...args]).status)).toEqual([0, 1, 0, 1]);
});

test('rewrite copies an object that is closed on value paths, unless it is told --paths all', () => {
  const rewritten = (...flags) => (
    tool(MIRFENCE, ['rewrite', ...flags, 'value.o', '-o', 'again.o']),
    fencesOf('again.o')
  );
  expect([rewritten(), rewritten('--paths', 'all')]).toEqual([fencesOf('value.o'), fencesOf('all.o')]);
});

test('check proves each property of MIR apart, and only fences are added', () => {
  tool('llc-22', ['-stop-after=x86-lvi-load', 'mix.ll', '-o', 'mix.mir']);
  const [all, value] = ['all', 'value'].map((paths) => tool(MIRFENCE, ['harden', '--paths', paths, 'mix.mir']));
  expect(fencesIn(value)).toBeLessThan(fencesIn(all));
  expect(value.replace(/.*LFENCE.*\n/g, '')).toBe(all.replace(/.*LFENCE.*\n/g, ''));
  const check = (input, paths) => mirfence(['check', '--paths', paths], { input }).status;
  expect([check(value, 'value'), check(value, 'all'), check(all, 'value')]).toEqual([0, 1, 0]);
  expect(check(value.replace(/.*LFENCE.*\n/, ''), 'value')).toBe(1);
});

test.each([
  ['llc', '--verify-splice', '-filetype=obj', 'mix.ll'],
  ['cc', '--cc=gcc', '-O1', '-c', 'mix.c'],
])('%s needs fewer fences on value paths', (...command) => {
  const [all, value] = ['all', 'value'].map((paths) => {
    tool(MIRFENCE, [...command, '--strict', '--paths', paths, '-o', 'mix.o']);
    return fencesOf('mix.o');
  });
  expect(value).toBeLessThan(all);
  tool(MIRFENCE, ['audit', 'mix.o']);
});

test.each([
  ['--strategy', 'llvm'],
  ['--plugin', repo('docs/examples/plugin.mjs')],
])('%s %s refuses value paths, so --tune does not imply them', (...strategy) => {
  expect(mirfence(['asm', ...strategy, '--paths', 'value', LOOP])).toMatchObject({
    status: 2,
    stdout: '',
    stderr: expect.stringMatching('value paths'),
  });
  expect(inLoop(tool(MIRFENCE, ['asm', ...strategy, '--tune', LOOP]))).toBeGreaterThanOrEqual(8);
});

test('the library takes paths', async () => {
  const { assembly, report } = await hardenAssembly(LOOP, { paths: 'value' });
  expect([inLoop(Buffer.from(assembly).toString()), report.paths]).toEqual([1, 'value']);
  tool('as', [write('library.s', assembly), '-o', 'library.o']);
  const passes = async (options) => (await audit(path('library.o'), options)).passed;
  expect([await passes({}), await passes({ paths: 'all' })]).toEqual([true, false]);
});
