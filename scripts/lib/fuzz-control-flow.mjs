// Compares a program from one of our own generators with its unhardened build, audits it, and can run the oracle on it.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { generateAssembly } from '../generators/assembly.mjs';
import { generateC } from '../generators/c.mjs';
import { diceFor } from '../generators/dice.mjs';
import { functionsOf, requireClean } from '../oracle/oracle.mjs';
import { importBundled } from './bundle.mjs';
import { LLVM_VERSIONS, MIRFENCE, succeed } from './tools.mjs';

/** Far more than any of these programs needs. */
const [SECONDS, STEPS] = [10, 200_000];

function chooseBuild(dice) {
  const isPie = dice.oneIn(2);
  const extras = [['-ffunction-sections', '-fdata-sections'], ['-fno-plt'], ['-fcf-protection']];
  return {
    compiler: dice.oneIn(2) ? 'gcc' : `clang-${dice.pick(LLVM_VERSIONS)}`,
    isPie,
    flags: [
      dice.pick(['-O0', '-O1', '-O2', '-O2', '-O3', '-Os']),
      isPie ? '-fPIE' : '-fno-pie',
      ...extras.filter(() => dice.oneIn(5)).flat(),
    ],
  };
}

let auditModule;

/** In this process, since starting the command twice would take as long as everything else. */
async function requireAudited(file, names) {
  const { audit } = await (auditModule ??= importBundled('src/audit/audit.ts'));
  const report = await audit([file], readFileSync, names ? { select: (name) => names.includes(name) } : {});
  const open = report.functions.filter(({ openSinks, unprotected }) => openSinks + unprotected.length > 0);
  if (!report.functions.some(({ name }) => name === 'main')) throw new Error(`audit finds no main in ${file}`);
  if (open.length + report.unanalysed.length > 0)
    throw new Error(`audit fails ${file}: ${JSON.stringify([...open, ...report.unanalysed]).slice(0, 800)}`);
}

async function check(folder, source, { compiler, isPie }, flags, { usesOracle = false, tune = false }) {
  const [object, plain, hardened] = ['hardened.o', 'plain', 'hardened'].map((name) => join(folder, name));
  const linking = isPie ? '-pie' : '-no-pie';
  const outputOf = (program) => succeed('timeout', [String(SECONDS), program]);
  succeed(compiler, [...flags, linking, source, '-o', plain]);
  const expected = outputOf(plain);
  succeed(MIRFENCE, [
    'cc',
    '--cc',
    compiler,
    '--strict',
    ...(tune ? ['--tune'] : []),
    ...flags,
    '-c',
    source,
    '-o',
    object,
  ]);
  succeed('gcc', [linking, object, '-o', hardened]);
  const requireExpected = (actual, when) => {
    if (actual !== expected)
      throw new Error(`${when}, the program prints '${actual.trim()}' instead of '${expected.trim()}'`);
  };
  requireExpected(outputOf(hardened), 'hardened');
  const names = functionsOf([object]);
  if (usesOracle) requireExpected((await requireClean(hardened, { hardened: names, steps: STEPS })).stdout, 'traced');
  await requireAudited(object);
  await requireAudited(hardened, names);
  return usesOracle ? 'ok, under the oracle too' : 'ok';
}

const routeOf =
  (generate, suffix) =>
  async (seed, folder, options = {}) => {
    const dice = diceFor(seed);
    const build = chooseBuild(dice);
    const { text, flags: needed } = generate(dice, build);
    const [source, flags] = [join(folder, `generated.${suffix}`), ['-w', ...build.flags, ...needed]];
    writeFileSync(source, text);
    try {
      return await check(folder, source, build, flags, options);
    } catch (error) {
      throw new Error(`${error.message.trimEnd()}\nbuilt with ${build.compiler} ${flags.join(' ')}`, { cause: error });
    }
  };

export const fuzzShapesInC = routeOf(generateC, 'c');
export const fuzzShapesInAssembly = routeOf(generateAssembly, 's');
