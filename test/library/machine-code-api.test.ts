// The library's audit and hardenAssembly: they agree with the commands, and leave the process that calls them alone.
import { mkdirSync, readdirSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { beforeAll, expect, test } from '@jest/globals';
import { audit, hardenAssembly, MirfenceError } from '../../src/index.js';
import { MIRFENCE, repo, scratchFolder } from '../helpers/run.js';

const { attempt, tool, mirfence, path, read, write } = scratchFolder();
const CHASE = repo('docs/examples/chase.s');
const example = (name, ...args) => attempt(process.execPath, [repo(`docs/examples/${name}`), ...args]);
const textOf = ({ assembly }) => Buffer.from(assembly).toString();

beforeAll(() => {
  tool('as', ['-g', CHASE, '-o', 'open.o']);
  tool('as', ['-o', 'imports.o'], { input: '.globl f\nf: lfence\njmp elsewhere\n' });
  tool(MIRFENCE, ['audit', 'open.o', '--write-baseline', 'accepted.json']);
});

test('the examples harden assembly and audit it, and the library prints nothing of its own', () => {
  expect(example('harden-assembly.mjs', CHASE, 'hard.s')).toMatchObject({
    status: 0,
    stdout: 'fences in chase: 2\n',
    stderr: '',
  });
  expect(read('hard.s')).toBe(mirfence(['asm', CHASE]).stdout);
  tool('as', ['hard.s', '-o', 'hard.o']);
  expect(example('audit.mjs', 'hard.o')).toMatchObject({ status: 0, stdout: 'passed\n', stderr: '' });
  expect(example('audit.mjs', 'open.o')).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/^(?:chase: .* reaches .*\n){2}chase: ret\w* is unprotected\nfailed\n$/),
    stderr: '',
  });
});

test.each([
  ['open.o', false, {}, []],
  ['open.o', false, { level: 'cf' }, ['--level', 'cf']],
  ['open.o', false, { trustArguments: true }, ['--trust-arguments']],
  ['open.o', true, { baseline: path('accepted.json') }, ['--baseline', 'accepted.json']],
  ['imports.o', true, {}, []],
  ['imports.o', false, { noAssumptions: true }, ['--no-assumptions']],
])("audit of %s gives the command's report, and passed: %s, with %j", async (file, passed, options, flags) => {
  const result = await audit(path(file), options);
  const { status, stdout } = mirfence(['audit', '--format', 'json', ...flags, path(file)]);
  expect([result.passed, status]).toEqual([passed, passed ? 0 : 1]);
  expect(JSON.parse(JSON.stringify(result.report))).toEqual(JSON.parse(stdout));
});

test('a .S file is preprocessed, and what the tools print is returned', async () => {
  mkdirSync(path('headers'));
  write('headers/name.h', '#define NAME named\n#warning from the preprocessor\n');
  write('a.S', '#include "name.h"\n.warning "from the assembler"\n.globl NAME\nNAME: mov $VALUE, %eax\nret\n');
  const result = await hardenAssembly(path('a.S'), { includeFolders: [path('headers')], defines: ['VALUE=7'] });
  expect(textOf(result)).toMatch(/named:\s+mov \$ ?7, %eax[^]*lfence/);
  expect(result.diagnostics).toMatch(/from the preprocessor[^]*from the assembler/);
});

test('text keeps its bytes, takes options, and is not preprocessed', async () => {
  const text = Buffer.from('#define A\n.globl f\nf: mov (%rdi), %rax # \xff\nret\n', 'latin1');
  const { assembly, report } = await hardenAssembly({ text, name: 'made.S' }, { level: 'cf', strategy: 'llvm' });
  expect(assembly).toContain(0xff);
  expect(report).toMatchObject({
    strategy: 'llvm',
    summary: { fencesInserted: 0 },
    warnings: [{ code: 'not-preprocessed', location: { file: 'made.S', line: 1 } }],
  });
});

test('code that stays open is an error, unless strict is turned off', async () => {
  const source = { text: '.globl f\n.type f, @function\nf: nop\n.byte 0x06\nret\n' };
  await expect(hardenAssembly(source)).rejects.toThrow(/cannot be checked.*\[assembly-source\]/);
  const { report } = await hardenAssembly(source, { strict: false });
  expect(report.warnings).toMatchObject([{ code: 'assembly-source' }]);
});

test('every refusal is in the error, and what is left is kept and reported', async () => {
  const named = (name) => `.globl ${name}; .type ${name}, @function; ${name}: 1: mov (%rdi), %rax; ret
    .pushsection .patches, "a"; .long 1b - .; .popsection\n`;
  const source = { text: named('first') + named('second'), name: 'made.s' };
  await expect(hardenAssembly(source)).rejects.toMatchObject({
    message: expect.stringMatching(/^cannot harden .*'first'.*\nmade.s:3: cannot harden .*'second'.*$/),
    location: { line: 1 },
  });
  const result = await hardenAssembly(source, { leave: ['first', 'sec*'] });
  expect(textOf(result)).not.toMatch('lfence');
  expect(result.report.warnings[0]).toMatchObject({ code: 'left-as-is', function: 'first' });
});

test("an assembler's error has its words and its place", async () => {
  await expect(hardenAssembly({ text: 'nop\nfrobnicate\n', name: 'made.s' })).rejects.toMatchObject({
    name: 'MirfenceError',
    message: expect.stringMatching('no such instruction'),
    location: { file: 'made.s', line: 2 },
  });
});

test.each([
  ['one or more', () => audit([])],
  ['takes a path', () => audit(Buffer.from('\x7fELF'))],
  ['no such file', () => audit('-')],
  ['ELF', () => audit(CHASE)],
  ['must be an object', () => audit(CHASE, null)],
  ["unknown option 'noAssumption'", () => audit(CHASE, { noAssumption: true })],
  ["'level' takes one of", () => audit(CHASE, { level: 'full' })],
  ['rules out', () => audit(CHASE, { noAssumptions: true, trustArguments: true })],
  ['cannot read the baseline', () => audit(path('open.o'), { baseline: CHASE })],
  ['takes a path', () => hardenAssembly(null)],
  ['takes a path', () => hardenAssembly('')],
  ['binary data', () => hardenAssembly(path('open.o'))],
  ["'defines' takes an array", () => hardenAssembly(CHASE, { defines: 'A' })],
  ["'strategy' takes one of", () => hardenAssembly(CHASE, { strategy: null })],
  ['cannot find the program', () => hardenAssembly(CHASE, { assembler: 'no-such-as' })],
  ['a dependency file', () => hardenAssembly(CHASE, { assemblerArguments: ['--MD', path('a.d')] })],
])('bad input is a MirfenceError: %s', async (cause, call) => {
  const error = await call().catch((thrown) => thrown);
  expect(error).toBeInstanceOf(MirfenceError);
  expect(error.message).toMatch(cause);
});

test('calls at once handle no signal, and leave no handler and no file, even if the caller exits', () => {
  mkdirSync(path('temporary'));
  const script = `import { audit, hardenAssembly } from '${pathToFileURL(repo('dist/index.js'))}';
    const handlers = (...names) => names.map((name) => process.listenerCount(name)).join();
    const all = () => handlers('exit', 'uncaughtException', 'unhandledRejection', 'SIGINT', 'SIGTERM', 'SIGHUP');
    const before = all();
    const calls = Array.from({ length: 12 }, () => hardenAssembly(process.argv[1], { strategy: 'optimal' }));
    console.log(handlers('SIGINT', 'SIGTERM', 'SIGHUP'));
    await Promise.allSettled([...calls, audit('open.o'), audit('missing.o')]);
    console.log([all() === before, process.exitCode].map(String).join(' '));
    hardenAssembly(process.argv[1]);
    process.exit(5);`;
  const result = attempt(process.execPath, ['--input-type=module', '-e', script, CHASE], {
    env: { TMPDIR: path('temporary') },
  });
  expect(result).toMatchObject({ status: 5, stdout: '0,0,0\ntrue undefined\n', stderr: '' });
  expect(readdirSync(path('temporary'))).toEqual([]);
});
