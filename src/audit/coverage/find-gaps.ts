// What in a file cannot be analysed, each with its cause and its remedy.
import { SectionType } from '../../elf/elf.js';
import type { BinaryFunction } from '../../binary/module/functions.js';
import type { Instruction } from '../../binary/module/instruction.js';
import type { Program } from '../../binary/program.js';
import { plural } from '../../support/diagnostics.js';
import type { Cause } from '../results/results.js';
import { unreadRelocations } from './unread-relocations.js';
import { unreadSections } from './unread-sections.js';

export interface CoverageGap {
  readonly cause: Cause;
  readonly reason: string;
  readonly remedy: string;
  readonly address?: number;
  readonly fn?: BinaryFunction;
}

export const LINK_TIME_CODE: CoverageGap = {
  cause: 'not-machine-code',
  reason: 'it holds IR for link-time optimisation, from which the linker makes other code',
  remedy: 'audit the linked file',
};

export const NOT_ELF: CoverageGap = {
  cause: 'not-machine-code',
  reason: 'this member is not an ELF object',
  remedy: 'audit the linked file, or take the member out',
};

export function isStripped({ image }: Program): boolean {
  return !image.elf.sections.some(({ type }) => type === SectionType.symtab);
}

function undecodable(program: Program, { address }: Instruction): CoverageGap {
  const bytes = program.image.bytesIn({ start: address, end: address + 8 }).toString('latin1');
  // After any legacy prefixes: REX2, or an EVEX prefix that the decoder rejects.
  const isExtension = /^[\x26\x2e\x36\x3e\x64-\x67\xf0\xf2\xf3]*[\xd5\x62]/.test(bytes);
  return {
    address,
    fn: program.functions.at(address),
    cause: isExtension ? 'apx' : 'undecodable',
    reason: isExtension
      ? 'an APX instruction, or another that is newer than the decoder'
      : 'bytes that are not an instruction',
    remedy: isExtension
      ? "build without -mapxf, or prove its MIR with 'mirfence check'"
      : 'if they are data, keep control from reaching them',
  };
}

/** After a fence it does not matter where control goes, since all the code is analysed from a clean state at least. */
function computedBranches(program: Program, unbounded: ReadonlySet<Instruction>): CoverageGap[] {
  return [...unbounded].map(({ address }) => ({
    address,
    fn: program.functions.at(address),
    cause: 'computed-branch',
    reason: 'a computed jump whose targets are unknown',
    remedy: 'use a table of labels, or put lfence directly before it',
  }));
}

function stubs(program: Program): CoverageGap[] {
  const jumps = program.code.stubJumps();
  if (jumps.length === 0) return [];
  const names = jumps.flatMap(({ reference }) => program.image.externals.get(reference ?? -1) ?? []);
  const examples =
    names.length === 0
      ? ''
      : ` for ${names.slice(0, 3).join(', ')}${names.length > 3 ? ` and ${names.length - 3} more` : ''}`;
  return [
    {
      address: program.code.stubs[0].start,
      cause: 'stubs',
      reason: `the linker's PLT stubs${examples} jump through memory`,
      remedy: 'compile with -fno-plt, or link statically',
    },
  ];
}

function unknownBytes(program: Program): CoverageGap[] {
  const { image, unexplained } = program;
  const bySection = new Map<string, { address: number; size: number; places: number }>();
  for (const { start, end } of unexplained) {
    const { name } = image.regionAt(start)!;
    const { address = start, size = 0, places = 0 } = bySection.get(name) ?? {};
    bySection.set(name, { address, size: size + end - start, places: places + 1 });
  }
  return Array.from(bySection, ([name, { address, size, places }]) => ({
    address,
    cause: 'no-function',
    reason: `${plural(size, 'byte')} of '${name}'${places > 1 ? `, in ${places} places,` : ''} belong to no known function`,
    remedy: isStripped(program)
      ? 'the file is stripped: audit it before that'
      : 'give them a symbol with .type @function or @object',
  }));
}

/** One of each cause for each function, and one for each section's unknown bytes. */
export function findCoverageGaps(program: Program, unbounded: ReadonlySet<Instruction>): CoverageGap[] {
  const { sections } = program.image.elf;
  const causesByFunction = new Map<BinaryFunction | undefined, Cause[]>();
  const inFunctions = [
    ...program.undecodable.map((each) => undecodable(program, each)),
    ...computedBranches(program, unbounded),
  ]
    .sort((a, b) => a.address! - b.address!)
    .filter(({ fn, cause }) => {
      const earlier = causesByFunction.get(fn) ?? [];
      return !earlier.includes(cause) && causesByFunction.set(fn, [...earlier, cause]);
    });
  const isIr = sections.some(({ name }) => /^\.(?:gnu\.lto_\.symtab|llvm\.lto)/.test(name));
  return [
    ...(isIr ? [LINK_TIME_CODE] : []),
    ...unreadRelocations(program.image),
    ...unreadSections(program),
    ...stubs(program),
    ...unknownBytes(program),
    ...inFunctions,
  ];
}
