// LLVM IR as input: textual or bitcode, from a file or standard input, as people save it.
import { statSync } from 'node:fs';
import { clangVersion, targetTriple } from '../ir/properties.js';
import { displayName, readInput, readText, writeOutputs } from '../support/files.js';
import { decodeText, MAX_INPUT_BYTES, UTF8_BOM, isBitcode } from '../support/text.js';
import type { Workspace } from '../support/workspace.js';
import { findBesideLlc, type Tool } from './find.js';

export interface IrInput {
  readonly name: string;
  /** What to put on llc's command line, and the file to give it as standard input if that is `-`. */
  readonly argument: string;
  readonly stdin?: string;
  /** Undefined for bitcode, until `withText`. */
  readonly text?: string;
  /** The major version of the LLVM that wrote it, where it says. */
  readonly producer?: number;
  readonly triple?: string;
}

export function looksLikeMir(text: string): boolean {
  return /^(?:\xef\xbb\xbf)?(?:\s*#.*\r?\n)*\s*(?:---|name:)/.test(text.slice(0, 1 << 16));
}

/** The string table at the end of a bitcode file holds the producer's version and the triple as plain text. */
export function bitcodeProducer(bytes: Buffer): number | undefined {
  const tail = bytes.toString('latin1', Math.max(0, bytes.length - (16 << 20)));
  const version = [...tail.matchAll(/(\d\d)\.\d\.\d[-\w.+~]{0,40}?x86_64-/g)].at(-1)?.[1];
  return version === undefined ? undefined : Number(version);
}

export function loadIr(workspace: Workspace, path: string, stem: string, bytes: Buffer = readInput(path)): IrInput {
  const name = displayName(path);
  const text = isBitcode(bytes) ? undefined : decodeText(bytes, name).replace(new RegExp(`^${UTF8_BOM}`), '');
  const clean = text === undefined || text.length === bytes.length ? bytes : Buffer.from(text, 'latin1');
  const facts =
    text === undefined
      ? { producer: bitcodeProducer(bytes) }
      : { text, producer: clangVersion(text), triple: targetTriple(text) };
  // llc runs more than once, so a pipe is read into a file first.
  if (clean === bytes && path !== '-' && !path.startsWith('/dev/') && statSync(path).isFile())
    return { name, argument: path, ...facts };
  const copy = workspace.stage(stem, text === undefined ? 'input.bc' : 'input.ll');
  writeOutputs([{ path: copy, data: clean }]);
  return { name, argument: '-', stdin: copy, ...facts };
}

/** Adds the text of bitcode, which llc still reads as it came. If that cannot be read, llc will say why. */
export async function withText(workspace: Workspace, llc: Tool, input: IrInput): Promise<IrInput> {
  const disassembler = input.text === undefined ? findBesideLlc(llc, 'llvm-dis') : undefined;
  if (disassembler === undefined) return input;
  const path = workspace.scratch('ll');
  const { exitCode } = await workspace.run(disassembler, ['-o', path], {
    stdin: input.stdin ?? input.argument,
    quiet: true,
  });
  const text = exitCode === 0 && statSync(path).size <= MAX_INPUT_BYTES ? readText(path) : undefined;
  return { ...input, text, triple: targetTriple(text ?? '') };
}
