// Reads APX instructions, which the decoder does not know, with LLVM's disassembler.
import { expect } from '@jest/globals';

export function apxTools({ tool }) {
  function instructionsOf(object) {
    const lines = tool('llvm-objdump-22', ['-d', '--mattr=+egpr,+ndd', object]).matchAll(
      /^ +\w+: ((?:\w\w )+) *\t(.*)/gm,
    );
    return Array.from(lines, ([, bytes, text]) => ({ text, isApx: /^(?:(?:f0|6[456]|3e) )*(?:d5|62) /.test(bytes) }));
  }

  function expectFencedOnBothSides(object) {
    const all = instructionsOf(object).filter(({ text }) => text !== 'lock');
    const sides = all.flatMap(({ isApx, text }, at) =>
      isApx ? [all[at - 1].text, ...(/^(?:jmp|call)/.test(text) ? [] : [all[at + 1].text])] : [],
    );
    expect([...new Set(sides)]).toEqual(['lfence']);
  }

  return { instructionsOf, expectFencedOnBothSides };
}
