// JSON reports follow docs/report.schema.json, and keep every field that an earlier release wrote.
import { readFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import Ajv from 'ajv/dist/2020.js';
import { casePath, EXAMPLE, MIRFENCE, repo, scratchFolder } from '../helpers/run.js';

const { tool, mirfence, read } = scratchFolder();

const validate = new Ajv({ allowUnionTypes: true }).compile(
  JSON.parse(readFileSync(repo('docs/report.schema.json'), 'utf8')),
);

function valid(text) {
  const report = JSON.parse(text);
  validate(report);
  expect(validate.errors).toBeNull();
  return report;
}

test('the schema rejects a report of another version', () => {
  expect(validate({ ...valid(mirfence(['check', EXAMPLE, '--format', 'json']).stdout), version: 2 })).toBe(false);
});

test('harden lists each fence with a gadget that check reports', () => {
  const {
    functions: [{ gadgets }],
  } = valid(mirfence(['check', EXAMPLE, '--format', 'json']).stdout);
  const {
    functions: [{ fences }],
  } = valid(tool(MIRFENCE, ['harden', EXAMPLE, '-o', '/dev/null', '--report', '-']));
  expect(fences.map(({ before }) => before.line)).toEqual([17, 18]);
  for (const { gadget } of fences) expect(gadgets).toContainEqual(gadget);
});

test('cc reports on all its sources, and audit on all its files', () => {
  tool(MIRFENCE, [
    'cc',
    '--cc',
    'clang-22',
    '--report',
    'report.json',
    '-O2',
    '-c',
    casePath('rep-movs.c'),
    casePath('asm-goto.c'),
  ]);
  expect(valid(read('report.json'))).toMatchObject({
    files: [casePath('rep-movs.c'), casePath('asm-goto.c')],
    warnings: [],
  });
  tool('cc', ['-O2', '-c', casePath('indirect-call.c')]);
  const { summary, files } = valid(mirfence(['audit', 'rep-movs.o', 'indirect-call.o', '--format', 'json']).stdout);
  expect(files).toHaveLength(2);
  expect(Math.min(summary.openGadgets, summary.unprotected)).toBeGreaterThan(0);
});

test('a symbol name stays text in JSON and on a terminal', () => {
  const input = readFileSync(EXAMPLE, 'utf8').replace('name: lookup', 'name: "a\\e[2J\\n\\"b"');
  expect(valid(mirfence(['check', '--format', 'json'], { input }).stdout).functions[0].name).toBe('a\x1b[2J\n"b');
  expect(mirfence(['check'], { input }).stdout).toMatch(`function 'a\\x1b[2J\\x0a"b'`);
});

test.each([
  ['report-1-check.json', ['check', 'docs/examples/lookup.mir', '--format', 'json']],
  ['report-1-harden.json', ['harden', 'docs/examples/lookup.mir', '-o', '/dev/null', '--report', '-']],
  ['report-1-audit.json', ['audit', 'code.o', '--format', 'json']],
  ['diff-1.json', ['diff', 'llvm-fixtures/diff/join.mir', '--format', 'json']],
])('%s, which an earlier release wrote, is valid and is all still written', (name, args) => {
  const sample = readFileSync(repo(`test/samples/${name}`), 'utf8');
  tool('as', ['-o', 'code.o'], {
    input: '.globl f\n.type f,@function\nf: lfence; mov (%rdi),%rax; incb (%rax); ret\n',
  });
  const { stdout } = mirfence(args, args[0] === 'audit' ? {} : { cwd: repo('') });
  expect(JSON.parse(stdout)).toMatchObject(name.startsWith('report') ? valid(sample) : JSON.parse(sample));
});
