// What can be said of an instruction that the assembler knows and the decoder does not, as APX's are?
//
//     movq (%r16), %r17
//
// The markers, which are labels put before each statement, give its length. Its text says whether it branches. Nothing
// else is known, so it is taken to use and to load every register. Where even that much is in doubt, the bytes stay
// undecodable.
import type { Image } from '../../elf/image.js';
import { firstAtLeast } from '../../elf/ranges.js';
import { unknownForm, type Control } from '../../binary/decode/form.js';
import type { UnknownForms } from '../../binary/module/disassembly.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { readMarkedRanges, type MarkedRange } from '../text/markers.js';
import type { Source } from '../text/source.js';
import { directiveOf, type Statement } from '../text/statement.js';

/** These three match bytes in hexadecimal. This one is a legacy prefix. */
const PREFIX = '(?:[23][6e]|6[4-7]|f[023])';
const ONLY_PREFIXES = new RegExp(`^${PREFIX}+$`);
/** APX's prefix REX2 (d5), before an opcode that branches or compares strings, however the text spells it. */
const REX2_BRANCH = new RegExp(`^${PREFIX}*d5[0-7].(?:a.|c[23abf]|ff[12569ade])`);

/** These two match text. This one is any branch, after any prefixes. */
const BRANCH = /^(?:\w+\s+|\{\w+\}\s*)*(?:l?j|l?call|\w*ret|loop)/i;
const BRANCH_THROUGH_REGISTER = /^(?:notrack\s+)?(jmp|call)q?\s+(?:\*%)?r\d+$/;

/**
 * How control leaves the instruction. The only branch that is accepted is a compiler's through a register: any other
 * might have to be rewritten, or have a computed target, and gives undefined.
 */
function controlOf({ text, isHandWritten }: Statement, hex: string): Control | undefined {
  const branch = isHandWritten ? undefined : BRANCH_THROUGH_REGISTER.exec(text)?.[1];
  if (branch) return branch === 'jmp' ? 'indirect-jump' : 'indirect-call';
  return BRANCH.test(text) || REX2_BRANCH.test(hex) ? undefined : 'next';
}

/** The marked ranges that have bytes, in address order, or none if they cannot be trusted to be single instructions. */
function trustedRanges(image: Image, source: Source): MarkedRange[] {
  // A macro from a file that was not read has no markers inside, so its use would pass for one instruction.
  if (source.statements.some(({ text }) => directiveOf(text) === '.include')) return [];
  return readMarkedRanges(image, source)
    .filter(({ start, end }) => end > start)
    .sort((a, b) => a.start - b.start);
}

/**
 * Makes the function that the disassembly asks where the decoder fails. `image` is `source`, assembled with markers.
 */
export function unknownFormsIn(image: Image, source: Source): UnknownForms {
  let ranges: MarkedRange[] | undefined;
  const hexOf = (range: MarkedRange): string => image.bytesIn(range).toString('hex');
  return (address) => {
    ranges ??= trustedRanges(image, source);
    let index = firstAtLeast(ranges, ({ start }) => start, address);
    if (ranges[index]?.start !== address) return undefined;
    // A prefix that is a statement of its own belongs to the instruction that follows it.
    while (ONLY_PREFIXES.test(hexOf(ranges[index])) && ranges[index + 1]?.start === ranges[index].end) index++;
    const range = ranges[index];
    const { kind, isRepeatable, text } = range.statement;
    // The text of a `.insn`, or of a statement in a macro, need not show what it assembles to.
    const isPlainInstruction = kind === 'instruction' && !isRepeatable && directiveOf(text) === '';
    const control = isPlainInstruction ? controlOf(range.statement, hexOf(range)) : undefined;
    return control && unknownForm(range.end - address, control);
  };
}

/**
 * Whether an unknown instruction is hand-written and may name an address in the code, as `leaq 8(%rip), %r16` does.
 * Fences could move what it means, and only a decoder could check that.
 */
export function mayNameCode(image: Image, { address, next }: Instruction, statement: Statement): boolean {
  if (!statement.isHandWritten) return false;
  for (let place = address; place < next; place++) {
    const relocation = image.relocations.get(place);
    if (relocation) return image.regionOfSection.get(relocation.symbol?.section ?? -1)?.executable === true;
  }
  // With no relocation, an operand that is relative to %rip leads into the instruction's own section.
  return /[re]ip\b/i.test(statement.text);
}
