// Hardens what rustc hands to a linker or puts in a static library: the one module of its fat LTO, and those of
// compiler_builtins, which stays out of that and comes as machine code with its bitcode beside it.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Input } from '../../audit/inputs.js';
import { allSymbols, isElf, readElf, type ElfSymbol } from '../../elf/elf.js';
import { hasFeature } from '../../llvm/versions.js';
import { isBitcode } from '../../support/text.js';
import { makeReport } from '../../pass/results.js';
import { findLlcForIr, requireBesideLlc } from '../../tools/find.js';
import { MAX_BINARY_BYTES, readInput } from '../../support/files.js';
import { hardenBitcode, Stopped, type Generation, type Module } from '../link/bitcode.js';
import type { Session } from '../session/session.js';

export interface RustGeneration extends Generation {
  /** Whether debug information will be stripped anyway, so that the standard library's need not be compiled. */
  readonly strips: boolean;
}

function globalsOf(bytes: Buffer): ElfSymbol[] {
  return isElf(bytes) ? allSymbols(readElf(bytes)).filter(({ global }) => global) : [];
}

function bitcodeOf({ bytes }: Input): Buffer | undefined {
  return isBitcode(bytes)
    ? bytes
    : readElf(bytes).sections.find(({ name, size }) => name === '.llvmbc' && size > 0)?.bytes;
}

export async function toolBesideLlc(
  { workspace, llc: chosen }: Session,
  version: number,
  name: string,
): Promise<string> {
  return requireBesideLlc(await findLlcForIr(workspace, chosen, version), name);
}

/**
 * The bitcode of compiler_builtins is from before the optimisation that removes its landing pads. They only trap, and
 * nothing in it can unwind, but they name rust_eh_personality, which a program without std does not have.
 */
async function withoutLandingPads(session: Session, { member }: Input, version: number): Promise<string[]> {
  if (!member?.startsWith('compiler_builtins-')) return [];
  const llc = await findLlcForIr(session.workspace, session.llc, version);
  return [`-passes=${hasFeature(llc.version, 'hyphenatedLowerInvoke') ? 'lower-invoke' : 'lowerinvoke'}`];
}

async function harden(session: Session, inputs: readonly Input[], generation: RustGeneration): Promise<string[]> {
  const { workspace } = session;
  const modules: Module[] = [];
  for (const input of inputs) {
    const path = workspace.scratch('bc');
    writeFileSync(path, bitcodeOf(input)!);
    const changes = [
      ...(generation.strips ? ['-strip-debug'] : []),
      ...(await withoutLandingPads(session, input, generation.version)),
    ];
    if (changes.length > 0) {
      const opt = await toolBesideLlc(session, generation.version, 'opt');
      await workspace.succeed(`preparing ${input.file}`, opt, [...changes, path, '-o', path]);
    }
    modules.push({ path, name: input.file });
  }
  return inputs.length === 0 ? [] : hardenBitcode(session, modules, generation);
}

export interface RustObjects {
  /** Bitcode, all of which is linked. */
  readonly modules: readonly Input[];
  /** Unhardened machine code, of which only what is used is linked. */
  readonly prebuilt: readonly Input[];
  /** Anything else that may use it. */
  readonly others: readonly Input[];
}

function definersAmong(inputs: readonly Input[]): Map<string, Input> {
  return new Map(
    inputs.flatMap((input) =>
      globalsOf(input.bytes).flatMap(({ name, defined }) => (defined ? [[name, input] as const] : [])),
    ),
  );
}

const importsOf = (bytes: Buffer): string[] => globalsOf(bytes).flatMap(({ name, defined }) => (defined ? [] : [name]));

/** What these objects need, directly or through the members of archives that they draw in. */
function certainlyNeeded(objects: readonly Buffer[], others: readonly Input[]): Set<string> {
  const definers = definersAmong(others);
  const whole = others.flatMap(({ member, bytes }) => (member === undefined ? [bytes] : []));
  const names = new Set([...objects, ...whole].flatMap(importsOf));
  const drawn = new Set<Input | undefined>([undefined]);
  for (const name of names) {
    const member = definers.get(name);
    if (!drawn.has(member)) for (const next of importsOf(member!.bytes)) names.add(next);
    drawn.add(member);
  }
  return names;
}

/** Gives the paths of the hardened modules, and of the prebuilt objects that are needed. */
export async function hardenRustObjects(
  session: Session,
  { modules, prebuilt, others }: RustObjects,
  generation: RustGeneration,
): Promise<{ modules: string[]; prebuilt: string[] }> {
  const result = { modules: await harden(session, modules, generation), prebuilt: [] as string[] };
  const definers = definersAmong(prebuilt);
  const read = (path: string): Buffer => readInput(path, MAX_BINARY_BYTES);
  const taken = new Set<Input | undefined>([undefined]);
  const objects = result.modules.map(read);
  const certain = certainlyNeeded(objects, others);
  // What cannot be hardened is not put in for the sake of a member that the linker will leave out.
  const isWelcome = (name: string): boolean =>
    certain.has(name) || (definers.has(name) && !!bitcodeOf(definers.get(name)!));
  for (
    let names = [...objects, ...others.map(({ bytes }) => bytes)].flatMap(importsOf).filter(isWelcome);
    names.length > 0;
  ) {
    const wanted = names.map((name) => definers.get(name));
    const needed = [...new Set(wanted)].filter((input) => !taken.has(input)) as Input[];
    for (const input of needed) taken.add(input);
    const paths = await harden(session, needed.filter(bitcodeOf), generation);
    for (const { file, bytes } of needed.filter((input) => !bitcodeOf(input))) {
      const path = join(session.workspace.scratchFolder('prebuilt'), 'unhardened.o');
      const { name } = globalsOf(bytes).find(({ defined }) => defined)!;
      const message = `${name} comes as machine code alone, and stays unhardened; define it in a file that mirfence compiles`;
      const exitCode = session.finish(
        makeReport('harden', [file], [], [{ code: 'not-hardened', message, location: { file } }]),
        [{ path, data: bytes }],
      );
      if (exitCode !== 0) throw new Stopped(exitCode);
      paths.push(path);
    }
    result.prebuilt.push(...paths);
    names = paths.map(read).flatMap(importsOf);
  }
  return result;
}

/** Writes an archive with an index. Members of one name are all kept. */
export async function writeArchive(session: Session, version: number, members: readonly string[]): Promise<string> {
  const archive = session.workspace.scratch('hardened.a');
  await session.workspace.succeed('writing an archive', await toolBesideLlc(session, version, 'llvm-ar'), [
    'qcsD',
    archive,
    ...members,
  ]);
  return archive;
}
