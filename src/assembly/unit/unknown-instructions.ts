// Instructions that the assembler knows and the decoder does not, as APX's are. The marks give their lengths, and the
// text says whether they branch. Nothing else is known of them, so each gets a fence on both sides.
import type { Image } from '../../elf/image.js';
import { firstAtLeast } from '../../elf/ranges.js';
import { isIndirect, unknownForm, type Control } from '../../binary/decode/form.js';
import type { UnknownForms } from '../../binary/module/disassembly.js';
import type { Instruction } from '../../binary/module/instruction.js';
import type { Job } from './job.js';
import { readSpans, type Span } from '../text/markers.js';
import { directiveOf, type Source, type Statement } from '../text/source.js';

/** These match bytes in hexadecimal. */
const PREFIX = '(?:[23][6e]|6[4-7]|f[023])';
const ONLY_PREFIXES = new RegExp(`^${PREFIX}+$`);
const BRANCH = /^(?:\w+\s+|\{\w+\}\s*)*(?:l?j|l?call|\w*ret|loop)/i;
/** What REX2 can precede that branches or compares strings, however it is spelt. */
const REX2_BRANCH = new RegExp(`^${PREFIX}*d5[0-7].(?:a.|c[23abf]|ff[12569ade])`);
const THROUGH_REGISTER = /^(?:notrack\s+)?(jmp|call)q?\s+(?:\*%)?r\d+$/;

/** Undefined for a branch that would have to be rewritten, or whose target a hand may have computed. */
function controlOf({ text, isHandWritten }: Statement, bytes: string): Control | undefined {
  const mnemonic = isHandWritten ? undefined : THROUGH_REGISTER.exec(text)?.[1];
  if (mnemonic) return mnemonic === 'jmp' ? 'indirect-jump' : 'indirect-call';
  return BRANCH.test(text) || REX2_BRANCH.test(bytes) ? undefined : 'next';
}

/** `image` is `source`, assembled with marks. */
export function unknownFormsIn(image: Image, source: Source): UnknownForms {
  let spans: Span[] | undefined;
  // A macro from a file that is not read has no marks inside, so its use would pass for one instruction.
  const hasHiddenMacros = (): boolean => source.statements.some(({ text }) => directiveOf(text) === '.include');
  const bytesOf = (span: Span): string => image.bytesIn(span).toString('hex');
  return (address) => {
    spans ??= hasHiddenMacros()
      ? []
      : readSpans(image, source)
          .filter(({ start, end }) => end > start)
          .sort((a, b) => a.start - b.start);
    let index = firstAtLeast(spans, ({ start }) => start, address);
    if (spans[index]?.start !== address) return undefined;
    while (ONLY_PREFIXES.test(bytesOf(spans[index])) && spans[index + 1]?.start === spans[index].end) index++;
    const { statement } = spans[index];
    const isOne = statement.kind === 'instruction' && !statement.isRepeatable && !directiveOf(statement.text);
    const control = isOne ? controlOf(statement, bytesOf(spans[index])) : undefined;
    return control && unknownForm(spans[index].end - address, control);
  };
}

/** A hand may reckon an address in the code by a number, and only a decoder could tell where that leads. */
export function mayNameCode(job: Job, instruction: Instruction): boolean {
  const { image } = job.program;
  if (!job.isHandWritten(instruction)) return false;
  for (let place = instruction.address; place < instruction.next; place++) {
    const relocation = image.relocations.get(place);
    if (relocation) return image.regionOfSection.get(relocation.symbol?.section ?? -1)?.executable === true;
  }
  return /[re]ip\b/i.test(job.fenceSites.statementOf(instruction)!.text);
}

/** Gives how many fences it added. Where a side has no place for one, the pass finds another or refuses. */
export function fenceBothSides(job: Job, instruction: Instruction): number {
  const { program, fenceSites } = job;
  const { address, next, form } = instruction;
  const subject = `function '${program.functions.at(address)!.name}' has instructions that the decoder does not know`;
  job.warn('not-audited', address, `${subject}; each is fenced on both sides, but audit cannot read them`);
  if (mayNameCode(job, instruction))
    job.warn('assembly-source', address, `${subject}, and one names an address in the code; take it with an older one`);
  const sides =
    program.cfg.fallsThrough(instruction) && !isIndirect(form) ? [instruction, program.code.at(next)] : [instruction];
  return sides.filter((side) => fenceSites.addFenceIfNone(side)).length;
}
