// Strings as assemblers spell them.
import { fromByteString } from '../../support/text.js';

/** `bytes` may hold anything: the result has only letters, digits and harmless marks. */
export function quoted(bytes: Buffer): string {
  const escape = (character: string): string => `\\${character.charCodeAt(0).toString(8).padStart(3, '0')}`;
  return `"${bytes.toString('latin1').replace(/[^\w .,:+$@-]/g, escape)}"`;
}

const NAMED_ESCAPES: Readonly<Record<string, string>> = { b: '\b', f: '\f', n: '\n', r: '\r', t: '\t' };

/** Takes what lies between the quotation marks, as a byte string. */
export function unescaped(text: string): string {
  const unescape = (_: string, octal: string | undefined, other: string): string =>
    octal === undefined ? (NAMED_ESCAPES[other] ?? other) : String.fromCharCode(parseInt(octal, 8) & 0xff);
  return fromByteString(text.replace(/\\(?:([0-7]{1,3})|(.))/g, unescape));
}
