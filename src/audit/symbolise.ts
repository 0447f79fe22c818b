// Adds source lines and demangled names to findings, by running LLVM's or binutils' tools.
import { writeFileSync } from 'node:fs';
import type { Site } from '../analysis/findings.js';
import { imageAddressOf } from '../binary/lvi/sites.js';
import type { Program } from '../binary/program.js';
import { hex } from '../elf/bytes.js';
import type { Image } from '../elf/image.js';
import type { Warning } from '../support/diagnostics.js';
import { whichVersion } from '../support/programs.js';
import type { Workspace } from '../support/workspace.js';
import type { FunctionResult, GapResult } from './annotation.js';
import type { Input } from './inputs.js';
import { countFindingsIn, type Unanalysed } from './results/results.js';

type SourcePosition = NonNullable<Site['sourcePosition']>;

/** A part of a report that can be given a source position, with its address in the image. */
interface Locatable {
  readonly finding: Site | Unanalysed;
  readonly address: number;
}

/** The offset of `sh_addr` in a section header. */
const SECTION_ADDRESS_OFFSET = 16;

/** A name that is mangled as C++ (`_Z`) or Rust (`_R`) does it. */
const MANGLED_NAME = /^_[ZR][\w.$]+$/;

/** What both symbolisers print for an address: `file:line`, perhaps with a column or a discriminator. */
const POSITION_LINE = /^(.*?):(\d+)(?::(\d+))?(?: \(discriminator \d+\))?$/;
const UNKNOWN_FILE = '??';

/** Returns the first of these programs that is on PATH. */
function firstInstalled(...names: string[]): string | undefined {
  for (const name of names) {
    const path = whichVersion(name);
    if (path !== undefined) return path;
  }
  return undefined;
}

/**
 * Runs a tool that prints one line for each line of its input, and returns what it prints. If the numbers of lines
 * differ, the two cannot be matched up, and nothing is returned.
 */
async function runLineFilter(
  workspace: Workspace,
  program: string,
  args: string[],
  inputLines: readonly string[],
): Promise<string[]> {
  const stdin = workspace.scratch('txt');
  writeFileSync(stdin, inputLines.map((line) => `${line}\n`).join(''));
  // An empty DEBUGINFOD_URLS keeps the tool from looking for debug information on the network.
  const { stdout } = await workspace.run(program, args, { stdin, quiet: true, env: { DEBUGINFOD_URLS: '' } });
  const outputLines = stdout.split('\n').filter(Boolean);
  return outputLines.length === inputLines.length ? outputLines : [];
}

/** Maps each name that can be demangled to its readable form. The map is empty if no demangler is installed. */
export async function demangle(workspace: Workspace, names: readonly string[]): Promise<Map<string, string>> {
  const demangled = new Map<string, string>();
  const mangled = [...new Set(names)].filter((name) => MANGLED_NAME.test(name));
  const tool = mangled.length > 0 ? firstInstalled('c++filt', 'llvm-cxxfilt') : undefined;
  if (tool === undefined) return demangled;
  for (const [index, readable] of (await runLineFilter(workspace, tool, [], mangled)).entries())
    if (readable !== mangled[index]) demangled.set(mangled[index], readable);
  return demangled;
}

/**
 * An object's sections all start at address 0, so an address does not say which section is meant. This returns a copy
 * of the file in which each section has the address that the image gives it.
 */
function withImageAddresses({ regions, elf }: Image, bytes: Buffer): Buffer {
  if (!elf.relocatable) return bytes;
  const copy = Buffer.from(bytes);
  for (const { start, section } of regions)
    copy.writeBigUInt64LE(BigInt(start), section.headerOffset + SECTION_ADDRESS_OFFSET);
  return copy;
}

/** llvm-symbolizer is preferred, as it gives columns too. But it cannot tell an object's code sections apart. */
function chooseSymboliser({ elf, regions }: Image): string | undefined {
  const isAmbiguous = elf.relocatable && regions.filter(({ executable }) => executable).length > 1;
  return isAmbiguous ? firstInstalled('addr2line') : firstInstalled('llvm-symbolizer', 'addr2line');
}

/** Asks llvm-symbolizer or addr2line for the source positions of these addresses. Those with none are left out. */
async function lookUpPositions(
  workspace: Workspace,
  tool: string,
  image: Image,
  bytes: Buffer,
  addresses: number[],
): Promise<Map<number, SourcePosition>> {
  const isLlvm = tool.includes('llvm-symbolizer');
  const copy = workspace.scratch('elf');
  writeFileSync(copy, isLlvm ? bytes : withImageAddresses(image, bytes));
  const args = isLlvm ? ['--functions=none', '--no-inlines', '-e', copy] : ['-e', copy];
  const queries = addresses.map((address) => (isLlvm ? image.shown(address) : hex(address)));
  const positions = new Map<number, SourcePosition>();
  for (const [index, answer] of (await runLineFilter(workspace, tool, args, queries)).entries()) {
    const [, file, line, column = 0] = POSITION_LINE.exec(answer) ?? [];
    if (file !== UNKNOWN_FILE && Number(line) > 0)
      positions.set(addresses[index], { file, line: Number(line), column: Number(column) });
  }
  return positions;
}

async function addDemangledNames(workspace: Workspace, functions: readonly FunctionResult[]): Promise<void> {
  const names = functions.map(({ report }) => report.name);
  const readableNames = await demangle(workspace, names);
  for (const result of functions) {
    const demangled = readableNames.get(result.report.name);
    if (demangled !== undefined) result.report = { ...result.report, demangled };
  }
}

/** Lists each flagged instruction, both ends of each gadget, and each coverage gap that lies in a function. */
function listLocatables(functions: readonly FunctionResult[], gaps: readonly GapResult[]): Locatable[] {
  const sites = functions.flatMap(({ report }) => [
    ...report.unprotected,
    ...(report.hostUses ?? []),
    ...report.gadgets.flatMap(({ source, sink }) => [source, sink]),
  ]);
  const locatables: Locatable[] = sites.map((site) => ({ finding: site, address: imageAddressOf(site) }));
  for (const { report, address } of gaps)
    if (address !== undefined && report.function) locatables.push({ finding: report, address });
  return locatables;
}

/** The annotator that gives one file's findings their `demangled` and `sourcePosition` fields, in place. */
export async function symbolise(
  workspace: Workspace,
  functions: FunctionResult[],
  { image }: Program,
  { file, bytes }: Input,
  gaps: readonly GapResult[] = [],
): Promise<Warning[]> {
  const withFindings = functions.filter(({ report }) => countFindingsIn(report) > 0);
  await addDemangledNames(workspace, withFindings);

  const locatables = listLocatables(withFindings, gaps);
  const hasLineTables = image.elf.sections.some(({ name }) => /^\.z?debug_line$/.test(name));
  if (locatables.length === 0 || !hasLineTables) return [];
  const tool = chooseSymboliser(image);
  if (tool === undefined)
    return [{ code: 'no-symboliser', message: "source lines need binutils' addr2line on PATH", location: { file } }];
  const addresses = [...new Set(locatables.map(({ address }) => address))];
  const positions = await lookUpPositions(workspace, tool, image, bytes, addresses);
  for (const { finding, address } of locatables)
    if (positions.has(address)) Object.assign(finding, { sourcePosition: positions.get(address) });
  return [];
}
