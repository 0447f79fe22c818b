// --copy-member: the members of an archive that stay as they are, so that one refusal does not block the rest.
import { basename } from 'node:path';
import { inFile, type Input } from '../audit/inputs.js';
import { MalformedFile } from '../elf/bytes.js';
import { definedNames, isElf, readElf } from '../elf/elf.js';
import { makeReport, type Report } from '../pass/results.js';
import { MirfenceError } from '../support/diagnostics.js';
import { matcher } from '../support/patterns.js';
import { isBitcode } from '../support/text.js';

/** Whether a pattern names the input. A thin archive's member goes by its path, and by the last part of that. */
export function isCopied({ member }: Input, patterns: readonly string[]): boolean {
  if (member === undefined || patterns.length === 0) return false;
  return [member, basename(member)].some(matcher(patterns));
}

/** gcc defines this in an object that holds only IR. */
const ONLY_GCC_IR = Buffer.from('__gnu_lto_slim\0');

/** Whether the input's symbols are in IR for link-time optimisation, from which mirfence cannot make an index. */
function hasOnlyIr({ bytes }: Input): boolean {
  return isBitcode(bytes) || (isElf(bytes) && definedNames(readElf(bytes)).some((name) => name.equals(ONLY_GCC_IR)));
}

/** Whether the input is a member that a linker would still find in the new archive, if it were copied. */
export function isWorthCopying(input: Input): boolean {
  try {
    return input.member !== undefined && !hasOnlyIr(input);
  } catch (error) {
    if (error instanceof MalformedFile) return false;
    throw error;
  }
}

/** The report of a copied member. Its warning passes --strict, since the user has asked for it, as with --leave. */
export function reportOfCopy(input: Input): Report {
  const { file } = input;
  const ofIndex = inFile(file, () => hasOnlyIr(input)) ? "; it holds IR, so run 'ranlib' to index its symbols" : '';
  const message = `this member is copied as it is, so any gadgets in it stay open${ofIndex}`;
  return makeReport('harden', [file], [], [{ code: 'member-copied', message, location: { file } }]);
}

/** Throws unless each pattern names one of the inputs, which are all that `file` holds. */
export function checkCopyPatterns(file: string, inputs: readonly Input[], patterns: readonly string[]): void {
  const unmatched = patterns.find((pattern) => !inputs.some((input) => isCopied(input, [pattern])));
  if (unmatched === undefined) return;
  const isSingleObject = inputs.some(({ member }) => member === undefined);
  const reason = isSingleObject ? ', since this is not an archive' : "; 'ar t' lists their names";
  throw new MirfenceError(`--copy-member '${unmatched}' matches no member${reason}`, { file });
}
