// llc prints each function's MIR in time proportional to the whole module's metadata: 36 s for a large module with -g.
// Debug information rarely changes the code, so the MIR is made from IR that keeps it only in the functions where it
// does. That is a guess, and the graft proves it or has the exact route taken.
import { statSync } from 'node:fs';
import { unquote } from '../mir/embedded-ir.js';
import { readText } from '../support/files.js';
import { findBesideLlc, type Tool } from '../tools/find.js';
import { stripDebugRecords } from './strip-debug.js';
import type { Workspace } from '../support/workspace.js';

/** Functions times metadata nodes. Below this, printing takes less than the extra compile that would avoid it. */
const WORTH_LIGHTENING = 5_000_000;

/** Bitcode smaller than this is never worth it, so it is not disassembled to find out. */
const LARGE_BITCODE_BYTES = 400_000;

export async function disassembleLarge(workspace: Workspace, llc: Tool, bitcode: string): Promise<string | undefined> {
  return statSync(bitcode).size < LARGE_BITCODE_BYTES ? undefined : disassemble(workspace, llc, bitcode);
}

export async function disassemble(workspace: Workspace, llc: Tool, bitcode: string): Promise<string | undefined> {
  const disassembler = findBesideLlc(llc, 'llvm-dis');
  if (disassembler === undefined) return undefined;
  const text = workspace.scratch('input.ll');
  await workspace.succeed('disassembling the input', disassembler, [
    '-preserve-ll-uselistorder',
    '-o',
    text,
    '--',
    bitcode,
  ]);
  return readText(text);
}

export function isWorthLightening(ir: string): boolean {
  const count = (pattern: RegExp): number => ir.match(pattern)?.length ?? 0;
  return count(/^define /gm) * count(/^!\d+ = (?:distinct )?!DI/gm) > WORTH_LIGHTENING;
}

export function keepDebugInfoIn(ir: string, functions: ReadonlySet<string>): string {
  return (
    ir
      .replace(/^define [^@\n]*@("[^"\n]*"|[-\w.$]+)[^]*?^\}/gm, (body, name: string) =>
        functions.has(unquote(name)) ? body : stripDebugRecords(body),
      )
      .replace(/^uselistorder .*@llvm\.dbg\..*/gm, '')
      // These lists only feed the debug sections, and they reach most of the metadata.
      .replace(/^!\d+ = (?:distinct )?!DI(?:CompileUnit|Subprogram|CompositeType)\(.*/gm, (node) =>
        node.replace(/, (?:retainedNodes|retainedTypes|enums|imports|elements): !\d+/g, ''),
      )
  );
}

function instructionsByFunction(assembly: string): Map<string, string> {
  const bodies = assembly.matchAll(/^\t\.type\t"?(.*?)"?,@function\n([^]*?)^\.Lfunc_end/gm);
  return new Map(
    Array.from(bodies, ([, name, body]) => [
      name,
      body
        .match(/^\t[a-z][^#\n]*/gm)
        ?.join()
        .replace(/\.L[\w.$]+| /g, '') ?? '',
    ]),
  );
}

export function functionsThatDiffer(assembly: string, other: string): Set<string> {
  const others = instructionsByFunction(other);
  return new Set(
    [...instructionsByFunction(assembly)].filter(([name, code]) => others.get(name) !== code).map(([name]) => name),
  );
}
