// Writes and reads string literals as assemblers spell them.
import { fromByteString } from '../../support/text.js';

/**
 * Makes a literal of any bytes. All but letters, digits and harmless punctuation become octal escapes, such as `\042`.
 */
export function quoted(bytes: Buffer): string {
  const escape = (character: string): string => `\\${character.charCodeAt(0).toString(8).padStart(3, '0')}`;
  return `"${bytes.toString('latin1').replace(/[^\w .,:+$@-]/g, escape)}"`;
}

const NAMED_ESCAPES: Readonly<Record<string, string>> = { b: '\b', f: '\f', n: '\n', r: '\r', t: '\t' };

/** Reads a literal. `text` is what lies between its quotation marks, as a byte string. */
export function unescaped(text: string): string {
  const unescape = (_: string, octal: string | undefined, other: string): string =>
    octal === undefined ? (NAMED_ESCAPES[other] ?? other) : String.fromCharCode(parseInt(octal, 8) & 0xff);
  return fromByteString(text.replace(/\\(?:([0-7]{1,3})|(.))/g, unescape));
}
