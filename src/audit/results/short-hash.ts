// The hash from which fingerprints, and the names of functions without a symbol, are made.
import { loadPackage } from '../../support/packages.js';

const HEX_DIGITS = 16;

/** The first 64 bits of the text's SHA-256. Most runs need no hash, so `node:crypto` is loaded only here. */
export function shortHash(text: string): string {
  const hash = loadPackage<typeof import('node:crypto')>('node:crypto').createHash('sha256');
  return hash.update(text).digest('hex').slice(0, HEX_DIGITS);
}
