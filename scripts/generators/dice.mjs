// Seeded choices for the generators.
import { seeded } from '../lib/fuzz-audit.mjs';

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

export function diceFor(seed) {
  const next = seeded(seed);
  const below = (limit) => Math.floor((next(2 ** 32) / 2 ** 32) * limit);
  const shuffled = (items) =>
    items
      .map((item) => ({ item, key: next(2 ** 32) }))
      .sort((one, other) => one.key - other.key)
      .map(({ item }) => item);
  return {
    below,
    shuffled,
    between: (least, most) => least + below(most - least + 1),
    oneIn: (count) => below(count) === 0,
    pick: (items) => items[below(items.length)],
  };
}
