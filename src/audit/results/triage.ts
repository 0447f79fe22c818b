// Enters each finding of an audit once: asks the baseline about it, and gives it a fingerprint.
import { loadPackage } from '../../support/packages.js';
import { keyOf, type Baseline, type Finding } from './baseline.js';
import type { Identified } from './results.js';

export interface LedgerOptions {
  readonly baseline?: Baseline;
  /** Give each finding a fingerprint, and list those that the baseline accepts too. */
  readonly tracksFindings?: boolean;
}

/** The findings that count, and those that are accepted. The second are described only where they are tracked. */
export type Sorted<Item> = Readonly<Record<'open' | 'accepted', Item>>;

export function shortHash(text: string): string {
  const hash = loadPackage<typeof import('node:crypto')>('node:crypto').createHash('sha256');
  return hash.update(text).digest('hex').slice(0, 16);
}

export class Ledger {
  private readonly occurrences = new Map<string, number>();

  constructor(private readonly options: LedgerOptions) {}

  private identify(finding: Finding): Identified {
    const hash = shortHash(keyOf(finding));
    const occurrence = (this.occurrences.get(hash) ?? 0) + 1;
    this.occurrences.set(hash, occurrence);
    return { fingerprint: `${hash}:${occurrence}` };
  }

  /** `name` is slow, and is called only if something needs it. */
  sort<Item>(items: readonly Item[], name: (item: Item) => Finding): Sorted<Map<Item, Identified>> {
    const { baseline, tracksFindings } = this.options;
    const sorted = { open: new Map<Item, Identified>(), accepted: new Map<Item, Identified>() };
    for (const item of items) {
      const finding = baseline || tracksFindings ? name(item) : undefined;
      const isAccepted = baseline?.accepts(finding!);
      if (isAccepted && !tracksFindings) continue;
      sorted[isAccepted ? 'accepted' : 'open'].set(item, tracksFindings ? this.identify(finding!) : {});
    }
    return sorted;
  }
}

export function mapSorted<From, To>({ open, accepted }: Sorted<From>, convert: (from: From) => To): Sorted<To> {
  return { open: convert(open), accepted: convert(accepted) };
}
