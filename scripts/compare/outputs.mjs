// Builds a commit, and runs a build of mirfence with everything that it prints or writes captured.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { repo, run, succeed, withTemporaryFolder } from '../lib/tools.mjs';
import { OUTPUT, REPORT } from './corpus.mjs';

/** Gives the folder of the commit's build, which is kept under build/. */
export function buildCommit(revision) {
  const git = (args, options) => succeed('git', args, { cwd: repo(''), ...options });
  const commit = git(['rev-parse', '--verify', '--end-of-options', `${revision}^{commit}`]).trim();
  const [tree, partial] = [commit, `${commit}.partial`].map((name) => repo(`build/compare/${name}`));
  if (existsSync(tree)) return tree;
  rmSync(partial, { recursive: true, force: true });
  mkdirSync(partial, { recursive: true });
  succeed('tar', ['-x', '-C', partial], { input: git(['archive', commit], { encoding: 'buffer' }) });
  succeed(repo('scripts/retry.sh'), [join(partial, 'scripts/install-modules.sh')]);
  renameSync(partial, tree);
  return tree;
}

/** Gives the exit code, both streams and each file that was written, by name. All are byte strings. */
export function outputsOf(tree, args) {
  return withTemporaryFolder((folder) => {
    const paths = { [OUTPUT]: join(folder, 'output'), [REPORT]: join(folder, 'report.json') };
    const command = [join(tree, 'dist/mirfence.cjs'), ...args.map((arg) => paths[arg] ?? arg)];
    // Debug information records the current folder, so every run has the same one.
    const { status, signal, stdout, stderr } = run(process.execPath, command, { cwd: repo(''), encoding: 'latin1' });
    const files = readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), 'latin1')]);
    const outputs = [['status', String(signal ?? status)], ['stdout', stdout], ['stderr', stderr], ...files];
    return Object.fromEntries(outputs.map(([name, bytes]) => [name, bytes.replaceAll(folder, '<folder>')]));
  });
}

const hashOf = (bytes) => createHash('sha256').update(bytes, 'latin1').digest('hex');

export const digestOf = (outputs) => hashOf(JSON.stringify(outputs));

/** A commit's outputs are remembered as a digest, under the arguments and the contents of the files that they name. */
export async function rememberedDigest(tree, args) {
  const isFile = (arg) => statSync(arg, { throwIfNoEntry: false })?.isFile();
  const key = hashOf(JSON.stringify(args.map((arg) => (isFile(arg) ? [arg, hashOf(readFileSync(arg))] : arg))));
  const path = join(tree, 'digests', key);
  if (!existsSync(path)) {
    mkdirSync(join(tree, 'digests'), { recursive: true });
    writeFileSync(path, digestOf(await outputsOf(tree, args)));
  }
  return readFileSync(path, 'utf8');
}
