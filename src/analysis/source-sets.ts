// Immutable sets of sources, as bit sets in one array. Source-sink pairs can be quadratic in a function's size,
// so they exist only as these sets, which are shared wherever a union adds nothing.
import { forEachComponent, type Rows } from './digraph.js';

/** An offset into the pool, where the set is stored as: first word's index, word count, words. */
export type SourceSet = number;

export const EMPTY: SourceSet = 0;

export class SourceSets {
  private store = new Int32Array(256);
  private used = 2;

  singleton(source: number): SourceSet {
    const set = this.reserve(source >> 5, 1);
    this.store[set + 2] = 1 << source;
    this.used += 3;
    return set;
  }

  has(set: SourceSet, source: number): boolean {
    return (this.word(set, source >> 5) & (1 << source)) !== 0;
  }

  union(a: SourceSet, b: SourceSet): SourceSet {
    if (a === b || b === EMPTY) return a;
    if (a === EMPTY) return b;
    if (this.includes(a, b)) return a;
    if (this.includes(b, a)) return b;
    const first = Math.min(this.store[a], this.store[b]);
    const length = Math.max(this.endOf(a), this.endOf(b)) - first;
    const set = this.reserve(first, length);
    const { store } = this;
    store.copyWithin(set + 2 + store[a] - first, a + 2, a + 2 + store[a + 1]);
    for (let index = 0, at = set + 2 + store[b] - first; index < store[b + 1]; index++)
      store[at + index] |= store[b + 2 + index];
    this.used += 2 + length;
    return set;
  }

  intersects(a: SourceSet, b: SourceSet): boolean {
    const { store } = this;
    const end = Math.min(this.endOf(a), this.endOf(b));
    for (let word = Math.max(store[a], store[b]); word < end; word++) {
      if ((store[a + 2 + word - store[a]] & store[b + 2 + word - store[b]]) !== 0) return true;
    }
    return false;
  }

  /** Whether `part` is a subset of `whole`. */
  includes(whole: SourceSet, part: SourceSet): boolean {
    if (whole === part || part === EMPTY) return true;
    const { store } = this;
    // First and last words are never zero.
    if (store[part] < store[whole] || this.endOf(part) > this.endOf(whole)) return false;
    for (let index = 0, at = whole + 2 + store[part] - store[whole]; index < store[part + 1]; index++) {
      if ((store[part + 2 + index] & ~store[at + index]) !== 0) return false;
    }
    return true;
  }

  /** The members of `set`, in order; with `mask`, only those that are in it too. */
  members(set: SourceSet, mask: SourceSet = set): number[] {
    const members: number[] = [];
    for (let word = this.store[set]; word < this.endOf(set); word++) {
      for (let bits = this.word(set, word) & this.word(mask, word); bits !== 0; bits &= bits - 1) {
        members.push(word * 32 + 31 - Math.clz32(bits & -bits));
      }
    }
    return members;
  }

  /** For each node, the union of `seeds` over all the nodes that it reaches along `edges`, itself included. */
  gather(edges: Rows, seeds: ArrayLike<SourceSet>): Int32Array {
    const { offsets, items } = edges;
    const gathered = new Int32Array(seeds.length);
    forEachComponent(edges, (members, start, end) => {
      const mark = this.used;
      let set = EMPTY;
      for (let index = start; index < end; index++) {
        const node = members[index];
        for (let edge = offsets[node]; edge < offsets[node + 1]; edge++)
          set = this.accumulate(set, gathered[items[edge]], mark);
        set = this.accumulate(set, seeds[node], mark);
      }
      for (let index = start; index < end; index++) gathered[members[index]] = set;
    });
    return gathered;
  }

  /** A union that reclaims `total` if it was allocated since `mark`: nothing else refers to it yet. */
  private accumulate(total: SourceSet, more: SourceSet, mark: number): SourceSet {
    const set = this.union(total, more);
    if (total < mark || set === total) return set;
    const { store } = this;
    const size = set > total ? 2 + store[set + 1] : 0;
    store.copyWithin(mark, set, set + size);
    store.fill(0, mark + size, this.used);
    this.used = mark + size;
    return set > total ? mark : set;
  }

  private endOf(set: SourceSet): number {
    return this.store[set] + this.store[set + 1];
  }

  private word(set: SourceSet, word: number): number {
    const index = word - this.store[set];
    return index >= 0 && index < this.store[set + 1] ? this.store[set + 2 + index] : 0;
  }

  private reserve(firstWord: number, length: number): SourceSet {
    if (this.used + 2 + length > this.store.length) {
      const grown = new Int32Array(2 * (this.used + 2 + length));
      grown.set(this.store);
      this.store = grown;
    }
    this.store[this.used] = firstWord;
    this.store[this.used + 1] = length;
    return this.used;
  }
}
