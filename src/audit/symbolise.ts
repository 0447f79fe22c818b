// Adds source lines and demangled names to findings, from LLVM's or binutils' tools.
import { writeFileSync } from 'node:fs';
import type { Site } from '../analysis/findings.js';
import { hex } from '../elf/bytes.js';
import type { Image } from '../elf/image.js';
import { imageAddressOf } from '../binary/lvi/sites.js';
import type { Program } from '../binary/program.js';
import type { Warning } from '../support/diagnostics.js';
import { whichVersion } from '../support/programs.js';
import type { Workspace } from '../support/workspace.js';
import type { Found, Place } from './audit.js';
import type { Input } from './inputs.js';
import { countFindingsIn } from './results/results.js';

type Position = NonNullable<Site['sourcePosition']>;

/** Where a section header holds the section's address. */
const ADDRESS_FIELD = 16;

const firstFound = (...names: string[]): string | undefined =>
  names.reduce<string | undefined>((found, name) => found ?? whichVersion(name), undefined);

/** Gives the tool a line for each question, and takes a line for each; nothing if it does otherwise. */
async function ask(
  workspace: Workspace,
  program: string,
  args: string[],
  questions: readonly string[],
): Promise<string[]> {
  const stdin = workspace.scratch('txt');
  writeFileSync(stdin, questions.map((question) => `${question}\n`).join(''));
  const { stdout } = await workspace.run(program, args, { stdin, quiet: true, env: { DEBUGINFOD_URLS: '' } });
  const answers = stdout.split('\n').filter(Boolean);
  return answers.length === questions.length ? answers : [];
}

export async function demangle(workspace: Workspace, names: readonly string[]): Promise<Map<string, string>> {
  const mangled = [...new Set(names)].filter((name) => /^_[ZR][\w.$]+$/.test(name));
  const tool = mangled.length > 0 ? firstFound('c++filt', 'llvm-cxxfilt') : undefined;
  const answers = tool === undefined ? [] : await ask(workspace, tool, [], mangled);
  return new Map(
    answers
      .map((answer, index): [string, string] => [mangled[index], answer])
      .filter(([name, answer]) => answer !== name),
  );
}

/** An object's sections all start at 0. In this copy they lie as in the image, so that an address names one place. */
function laidOut({ regions, elf }: Image, bytes: Buffer): Buffer {
  if (!elf.relocatable) return bytes;
  const copy = Buffer.from(bytes);
  for (const { start, section } of regions) copy.writeBigUInt64LE(BigInt(start), section.headerOffset + ADDRESS_FIELD);
  return copy;
}

async function positionsOf(
  workspace: Workspace,
  tool: string,
  image: Image,
  bytes: Buffer,
  addresses: number[],
): Promise<Map<number, Position>> {
  const isLlvm = tool.includes('llvm-symbolizer');
  const copy = workspace.scratch('elf');
  writeFileSync(copy, isLlvm ? bytes : laidOut(image, bytes));
  const args = isLlvm ? ['--functions=none', '--no-inlines', '-e', copy] : ['-e', copy];
  const questions = addresses.map((address) => (isLlvm ? image.shown(address) : hex(address)));
  const positions = new Map<number, Position>();
  for (const [index, answer] of (await ask(workspace, tool, args, questions)).entries()) {
    const [, file, line, column = 0] = /^(.*?):(\d+)(?::(\d+))?(?: \(discriminator \d+\))?$/.exec(answer) ?? [];
    if (file !== '??' && Number(line) > 0)
      positions.set(addresses[index], { file, line: Number(line), column: Number(column) });
  }
  return positions;
}

export async function symbolise(
  workspace: Workspace,
  all: Found[],
  program: Program,
  { file, bytes }: Input,
  places: readonly Place[] = [],
): Promise<Warning[]> {
  const found = all.filter(({ report }) => countFindingsIn(report) > 0);
  const names = await demangle(
    workspace,
    found.map(({ report }) => report.name),
  );
  for (const each of found)
    if (names.has(each.report.name)) each.report = { ...each.report, demangled: names.get(each.report.name) };

  const sites = found.flatMap(({ report }) => [
    ...report.unprotected,
    ...(report.hostUses ?? []),
    ...report.gadgets.flatMap(({ source, sink }) => [source, sink]),
  ]);
  const located = [
    ...sites.map((site) => ({ finding: site, address: imageAddressOf(site) })),
    ...places.flatMap(({ report, address }) =>
      address !== undefined && report.function ? [{ finding: report, address }] : [],
    ),
  ];
  if (located.length === 0 || !program.image.elf.sections.some(({ name }) => /^\.z?debug_line$/.test(name))) return [];
  // LLVM's gives columns too, but cannot tell an object's sections apart.
  const isAmbiguous =
    program.image.elf.relocatable && program.image.regions.filter(({ executable }) => executable).length > 1;
  const tool = isAmbiguous ? firstFound('addr2line') : firstFound('llvm-symbolizer', 'addr2line');
  if (tool === undefined) {
    return [{ code: 'no-symboliser', message: "source lines need binutils' addr2line on PATH", location: { file } }];
  }
  const addresses = [...new Set(located.map(({ address }) => address))];
  const positions = await positionsOf(workspace, tool, program.image, bytes, addresses);
  for (const { finding, address } of located)
    if (positions.has(address)) Object.assign(finding, { sourcePosition: positions.get(address) });
  return [];
}
