// Address ranges and sorted lists of addresses.

export interface Range {
  readonly start: number;
  readonly end: number;
}

export function contains(ranges: readonly Range[], address: number): boolean {
  return ranges.some(({ start, end }) => start <= address && address < end);
}

/** The index of the first item whose key is at least `value`, in a list sorted by that key. */
export function firstAtLeast<Item>(items: readonly Item[], key: (item: Item) => number, value: number): number {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (key(items[middle]) < value) low = middle + 1;
    else high = middle;
  }
  return low;
}
