// Which data statements may hold a distance in the code in a field of one or two bytes?
//
//     .byte  .Lcase1 - .Lcase0, .Lcase2 - .Lcase0
//
// Fences lengthen such a distance, and it can overflow, even in a compiler's output. The answer errs towards yes.
import type { Statement } from './statement.js';

/** The group is set for the directives whose fields have one byte. The others' have two. */
const NARROW_DATA = /^\.(?:(byte|dc\.b)|short|hword|word|value|2byte|dc(?:\.w)?)\s/i;

/** A minus between two things that are not plainly numbers. */
const DIFFERENCE = /(?:[a-z_.$"\\][\w.$"]*|\d+[bf]|\))\s*-[\s(]*(?:[a-z_.$"\\]|\d+[bf]\b)/i;

const STRING_OR_CHARACTER = /"[^"]*"|'./g;

export interface NarrowFields {
  /** Of each field, in bytes. */
  readonly size: number;
  readonly count: number;
}

/**
 * The fields of such a statement, or undefined for any other. A compiler spells its differences out, but hand-written
 * text may hide one in a symbol, so all of its narrow data counts.
 */
export function narrowFieldsOf({ kind, text, isHandWritten }: Statement): NarrowFields | undefined {
  if (kind !== 'data' || !(isHandWritten || text.includes('-'))) return undefined;
  const match = NARROW_DATA.exec(text);
  if (!match) return undefined;
  const [directive, isOfBytes] = match;
  if (!isHandWritten && !DIFFERENCE.test(text.slice(directive.length))) return undefined;
  return { size: isOfBytes ? 1 : 2, count: text.replace(STRING_OR_CHARACTER, '').split(',').length };
}
