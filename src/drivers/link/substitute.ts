// Has a link read other files in place of some, whether its command line or a linker script names them.
import { realpathSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { isArchive } from '../../elf/archive.js';
import { isElf } from '../../elf/elf.js';
import { firstBytes, isFile, readInput } from '../../support/files.js';
import type { Workspace } from '../../support/workspace.js';
import { findFiles, findLibrary, searchFolders, type LinkInput } from './inputs.js';

/** A comment, or a command that lists files. */
const FILE_LIST = /\/\*[^]*?\*\/|\b(?:INPUT|GROUP|STARTUP)\s*\((?:[^()]|\([^()]*\))*\)/g;
const WORD = /\/\*[^]*?\*\/|"([^"]*)"|[^\s(),"]+/g;

export class Substitution {
  /** What each copy stands for. */
  readonly names = new Map<string, string>();
  /** By the real path of what each replaces. */
  private readonly copies = new Map<string, string | undefined>();

  constructor(
    private readonly workspace: Workspace,
    private readonly args: readonly string[],
  ) {}

  /** It keeps the file's name, by which a script or --exclude-libs may pick it. */
  add(path: string, content: Buffer | string): string {
    const copy = join(this.workspace.scratchFolder('rewritten'), basename(path));
    writeFileSync(copy, content);
    this.copies.set(realpathSync(path), copy);
    this.names.set(copy, path);
    return copy;
  }

  private inScript(script: string, isStatic: boolean): string | undefined {
    const folders = searchFolders(this.args);
    const find = (word: string): string | undefined =>
      word.startsWith('-l')
        ? findLibrary(word.slice(2), folders, isStatic)
        : [dirname(script), '.', ...folders].map((folder) => resolve(folder, word)).find(isFile);
    let isChanged = false;
    const replace = (word: string, quoted: string | undefined): string => {
      const path = word.startsWith('/*') ? undefined : find(quoted ?? word);
      const copy = path === undefined ? undefined : this.copyOf(path, isStatic);
      isChanged ||= copy !== undefined;
      // The copy of the script is in another folder.
      return path === undefined ? word : `"${copy ?? path}"`;
    };
    const text = readInput(script)
      .toString()
      .replace(FILE_LIST, (list) => list.replace(WORD, replace));
    return isChanged ? this.add(script, text) : undefined;
  }

  private copyOf(path: string, isStatic: boolean): string | undefined {
    const real = realpathSync(path);
    if (!this.copies.has(real)) {
      this.copies.set(real, undefined);
      const head = Buffer.from(firstBytes(path, 8), 'latin1');
      if (!isElf(head) && !isArchive(head)) this.inScript(path, isStatic);
    }
    return this.copies.get(real);
  }

  apply(): string[] {
    const words = this.args.map((argument) => [argument]);
    const replace = ({ index, length, path, isStatic }: LinkInput): void => {
      const copy = this.copyOf(path, isStatic);
      if (copy !== undefined) words.fill([], index, index + length)[index] = [copy];
    };
    findFiles(this.args)
      .filter(({ isData }) => !isData)
      .forEach(replace);
    return words.flat();
  }
}
