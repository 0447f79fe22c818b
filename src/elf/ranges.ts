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

/** The range that holds `address`, in a list that is sorted and has no overlaps. */
export function rangeAt<Item extends Range>(ranges: readonly Item[], address: number): Item | undefined {
  const range: Item | undefined = ranges[firstAtLeast(ranges, ({ start }) => start, address + 1) - 1];
  return range && address < range.end ? range : undefined;
}

/** The numbers of a sorted list that lie in the range. */
export function within(sorted: readonly number[], { start, end }: Range): number[] {
  const index = (bound: number): number => firstAtLeast(sorted, (value) => value, bound);
  return sorted.slice(index(start), index(end));
}

export function sortedNumbers(values: Iterable<number>): number[] {
  return [...new Set(values)].sort((a, b) => a - b);
}
