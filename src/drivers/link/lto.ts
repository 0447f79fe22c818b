// Link-time optimisation. lld resolves the symbols and optimises, the splice generates the code, and the user's own
// linker then links that.
import { readdirSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import type { Input } from '../../audit/inputs.js';
import { isBitcode } from '../../mir/read.js';
import { bitcodeProducer } from '../../splice/ir-input.js';
import { parseLlcArguments, type LlcOption } from '../../splice/llc-arguments.js';
import { MirfenceError } from '../../support/diagnostics.js';
import { writeError } from '../../support/files.js';
import { installedVersions, which } from '../../support/programs.js';
import { valuesAfter, withoutPairs } from '../../support/words.js';
import { hardenBitcode, Stopped, type Module } from '../bitcode.js';
import { outputOf, type Job } from '../plan.js';
import type { Session } from '../session.js';
import type { LinkInput } from './inputs.js';

export interface BitcodeInput extends LinkInput {
  readonly contents: readonly Input[];
}

/** These would keep lld from saving every module, or are for gcc's collect2. */
const NOT_FOR_LLD =
  /^(?:--thinlto-cache|--?plugin-opt=(?:cache|dwo_dir|obj-path|save-temps)|--save-temps|--lto-obj-path|-fuse-ld=|-f(?:no-)?lto)/;
const STOPS_EARLY = /^--?(?:plugin-opt=|lto-)(?:emit-|thinlto-index-only)|^--thinlto-index-only/;

const SAVED = '.5.precodegen.bc';

/** From these versions, lld can save just the last stage, and can take little time over the code that is thrown away. */
const [SAVES_ONE_STAGE, HAS_QUICK_CODE] = [16, 17];

async function findLld(
  { workspace }: Session,
  own: string | undefined,
  inputs: readonly BitcodeInput[],
): Promise<{ program: string; version: number }> {
  const producers = inputs.map(
    ({ contents }) => bitcodeProducer(contents.find(({ bytes }) => isBitcode(bytes))!.bytes) ?? 0,
  );
  const needed = Math.max(...producers);
  const versioned = installedVersions('ld.lld')
    .filter((version) => version >= needed)
    .map((version) => `ld.lld-${version}`);
  const program = own ?? (needed > 0 ? versioned.at(-1) : versioned[0]) ?? which('ld.lld');
  if (program === undefined) {
    const remedy = `install it (Debian: apt install lld-${needed || 22}), or build without -flto`;
    throw new MirfenceError(`this is bitcode, and hardening it needs lld; ${remedy}`, { file: inputs[0].path });
  }
  const { stdout } = await workspace.succeed('asked for its version', program, ['--version'], { quiet: true });
  return { program, version: Number(/LLD (\d+)/.exec(stdout)?.[1]) };
}

function replacing(
  args: readonly string[],
  inputs: readonly BitcodeInput[],
  replacement: (input: BitcodeInput) => string[],
): string[][] {
  const words = args.map((argument) => [argument]);
  for (const input of inputs) words.fill([], input.index, input.index + input.length)[input.index] = replacement(input);
  return words;
}

function llcOptions(args: readonly string[]): LlcOption[] {
  const plugin = args.flatMap((argument) => /^--?plugin-opt=(.*)/.exec(argument)?.[1] ?? []);
  const isFixed = !args.some((argument) => /^--?(?:pie|shared|r|relocatable|pic-executable)$/.test(argument));
  const forBackEnd = [...plugin, ...valuesAfter(args, '-mllvm')].filter((option) =>
    /^--?(?:x86-|emulated-tls|debugger-tune|stack-size-section|basic-block|enable-ipra|generate-arange|mattr|align-)/.test(
      option,
    ),
  );
  return parseLlcArguments([
    plugin.includes('O3') || args.includes('--lto-O3') ? '-O3' : '-O2',
    `-relocation-model=${isFixed ? 'static' : 'pic'}`,
    '-addrsig',
    ...plugin.filter((option) => option.startsWith('mcpu=')).map((option) => `-${option}`),
    ...forBackEnd,
  ]).options;
}

/** Gives the arguments of a link that has hardened objects in place of the bitcode, and what to call each object. */
export async function hardenLinkTimeCode(
  session: Session,
  job: Job,
  lld: string | undefined,
  inputs: readonly BitcodeInput[],
): Promise<{ args: string[]; names: Map<string, string> }> {
  const { workspace } = session;
  const { args } = job;
  const early = args.find((argument) => STOPS_EARLY.test(argument));
  if (early !== undefined)
    throw new MirfenceError(`this would escape hardening: ${early} leaves the code to be generated later`);
  const { program, version } = await findLld(session, lld, inputs);

  // lld saves a ThinLTO module beside its input, so it gets copies.
  const folder = workspace.scratchFolder('lto');
  const names = new Map<string, string>();
  const copy = ({ file, bytes }: Input): string => {
    const path = join(
      folder,
      `${String(names.size).padStart(6, '0')}-${basename(file)
        .replace(/[^-\w.]/g, '_')
        .slice(-100)}`,
    );
    writeFileSync(path, bytes);
    names.set(path, file);
    return path;
  };
  const isLazy = ({ contents, isWhole }: BitcodeInput): boolean => contents[0].member !== undefined && !isWhole;
  const copies = replacing(args, inputs, (input) =>
    isLazy(input) ? ['--start-lib', ...input.contents.map(copy), '--end-lib'] : input.contents.map(copy),
  );
  const { exitCode, stderr } = await workspace.timed('optimising at link time', program, [
    ...withoutPairs(copies.flat(), ['-o', '-plugin']).filter((argument) => !NOT_FOR_LLD.test(argument)),
    ...(version >= HAS_QUICK_CODE ? ['--lto-CGO0'] : []),
    version >= SAVES_ONE_STAGE ? '--save-temps=precodegen' : '--save-temps',
    '--lto-emit-asm',
    '-o',
    join(folder, 'whole'),
  ]);
  writeError([...names].reduce((text, [path, name]) => text.replaceAll(path, name), stderr));
  if (exitCode !== 0) throw new Stopped(exitCode);

  const modules = readdirSync(folder)
    .filter((file) => file.endsWith(SAVED))
    .sort()
    .map((file): Module => {
      const path = join(folder, file);
      return { path, name: names.get(path.slice(0, -SAVED.length)) ?? `${outputOf(job)} (LTO)` };
    });
  const objects = await hardenBitcode(session, modules, { options: llcOptions(args), version });

  // An archive stays for its machine code. Its bitcode defines nothing that is still undefined by then.
  const native = (input: BitcodeInput): string[] =>
    isLazy(input)
      ? args.slice(input.index, input.index + input.length)
      : input.contents.filter(({ bytes }) => !isBitcode(bytes)).map(copy);
  const final = replacing(args, inputs, native);
  final[inputs[0].outside].unshift(...objects);
  for (const [index, object] of objects.entries()) names.set(object, modules[index].name);
  return { args: final.flat(), names };
}
