// Text is held as a byte string, one character per byte, so that bytes that are not UTF-8 survive unchanged.
import { MirfenceError } from './diagnostics.js';

/** Node's strings end at 512 MiB, and the output must fit in one too. */
export const MAX_INPUT_BYTES = 400 * 1024 * 1024;

export const UTF8_BOM = '\xef\xbb\xbf';

export function checkSize(bytes: number, file: string, limit: number = MAX_INPUT_BYTES): void {
  if (bytes > limit) throw new MirfenceError(`the input is larger than the limit of ${limit / 2 ** 20} MiB`, { file });
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

export function isBitcode(bytes: Uint8Array): boolean {
  return ['4243c0de', 'dec0170b'].includes(asBuffer(bytes).toString('hex', 0, 4));
}

export function fromByteString(bytes: string): string {
  return /[\x80-\xff]/.test(bytes) ? Buffer.from(bytes, 'latin1').toString('utf8') : bytes;
}

function utf16Encoding(bytes: Buffer): 'utf-16le' | 'utf-16be' | undefined {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  // Without a mark: these formats open with ASCII, so every other byte is zero.
  const head = bytes.toString('latin1', 0, 8);
  if (/^(?:[\t-~]\0){4}$/.test(head)) return 'utf-16le';
  return /^(?:\0[\t-~]){4}$/.test(head) ? 'utf-16be' : undefined;
}

/** The input as a byte string. UTF-16 becomes UTF-8, which is all llc reads; anything else is kept as it is. */
export function decodeText(input: string | Uint8Array, file: string): string {
  checkSize(input.length, file);
  let bytes = typeof input === 'string' ? Buffer.from(input) : asBuffer(input);
  const utf16 = utf16Encoding(bytes);
  if (utf16) {
    try {
      bytes = Buffer.from(new TextDecoder(utf16, { fatal: true }).decode(bytes));
    } catch {
      throw new MirfenceError('the input is UTF-16 text that is truncated or damaged', { file });
    }
  }
  const text = bytes.toString('latin1');
  const nul = text.indexOf('\0');
  if (nul >= 0) {
    throw new MirfenceError('the input is binary data, not text: it holds a NUL byte', {
      file,
      line: 1 + countLines(text.slice(0, nul)),
    });
  }
  return text;
}

export function countLines(text: string): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++;
  return count;
}

/** Makes control characters visible, so that a symbol name cannot drive a terminal or forge a line. */
export function printable(text: string): string {
  return text.replace(
    /(?!\t)[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu,
    (char) => `\\x${char.charCodeAt(0).toString(16).padStart(2, '0')}`,
  );
}

/**
 * A replacer that deletes a pattern outside quotes. The expression must match a quoted string as its first alternative,
 * as in `text.replace(/"[^"]*"|;.+/g, keepQuoted)`.
 */
export const keepQuoted = (match: string): string => (match[0] === '"' ? match : '');
