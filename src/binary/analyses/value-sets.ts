// What a register may hold, as far as that bears on where a branch through it goes.

/** A number that is read from an array. */
export interface Lookup {
  /** Where the array is indexed from, if that is known. */
  readonly table: number | undefined;
  readonly size: number;
  readonly signed: boolean;
}

export type Term =
  | { readonly kind: 'address'; readonly address: number }
  /** The address, changed by arithmetic that no table explains. */
  | { readonly kind: 'offset'; readonly address: number }
  | ({ readonly kind: 'entry' } & Lookup)
  /** The address, plus or minus an entry. */
  | ({ readonly kind: 'sum'; readonly address: number; readonly sign: 1 | -1 } & Lookup);

export type Sum = Term & { kind: 'sum' };

/** What else it may be, as bits. */
export const May = {
  /** An argument, a call's result or some other pointer. */
  unknown: 1,
  /** It comes off the stack as a return address does: by `pop`, or by a load. */
  popped: 2,
  fromStack: 4,
  /** The result of arithmetic that no table explains; on a loaded value; on a popped one. */
  computed: 8,
  computedFromLoad: 16,
  computedFromPopped: 32,
  /** An entry plus an address that is not known. */
  unknownBase: 64,
  /** Half of the global offset table's address, or all of it. */
  got: 128,
  /** It has more terms than are kept. */
  tooMany: 256,
  zero: 512,
} as const;

export interface Value {
  readonly may: number;
  /** Each by its key. */
  readonly terms: ReadonlyMap<string, Term>;
}

/** This keeps the work on each value bounded. */
const MOST_TERMS = 64;

const NO_TERMS: Value['terms'] = new Map();

const keyOf = (term: Term): string =>
  term.kind === 'address' || term.kind === 'offset'
    ? `${term.kind} ${term.address}`
    : `${term.table} ${term.size} ${term.signed} ${term.kind === 'sum' ? term.sign * term.address : ''}`;

export function valueOf(may: number, terms: readonly Term[] = []): Value {
  const byKey = terms.length === 0 ? NO_TERMS : new Map(terms.map((term) => [keyOf(term), term]));
  const isFull = byKey.size > MOST_TERMS || may & May.tooMany;
  return isFull ? { may: may | May.tooMany | May.unknown, terms: NO_TERMS } : { may, terms: byKey };
}

export const NOTHING = valueOf(0);
export const UNKNOWN = valueOf(May.unknown);

export const termsOf = ({ terms }: Value): Term[] => [...terms.values()];

function covers(a: Value, b: Value): boolean {
  if (a === b) return true;
  if ((a.may | b.may) !== a.may) return false;
  if (!(a.may & May.tooMany)) for (const key of b.terms.keys()) if (!a.terms.has(key)) return false;
  return true;
}

/** Gives `a` itself if `b` adds nothing. */
export function either(a: Value, b: Value): Value {
  return covers(a, b) ? a : covers(b, a) ? b : valueOf(a.may | b.may, [...termsOf(a), ...termsOf(b)]);
}

const offsetsOf = (terms: readonly Term[]): Term[] =>
  terms.flatMap((term) => (term.kind === 'entry' ? [] : [{ kind: 'offset', address: term.address } as const]));

/** The result of any arithmetic on it. */
export function changed(value: Value): Value {
  if (value === NOTHING) return value;
  const terms = termsOf(value);
  const isLoaded = value.may & May.unknownBase || terms.some(({ kind }) => kind === 'entry' || kind === 'sum');
  const may =
    May.computed |
    (value.may & (May.computedFromLoad | May.computedFromPopped | May.tooMany)) |
    (isLoaded ? May.computedFromLoad : 0) |
    (value.may & May.popped ? May.computedFromPopped : 0);
  return valueOf(may, offsetsOf(terms));
}

const isEntry = (term: Term): term is Term & { kind: 'entry' } => term.kind === 'entry';

/** What it may be, other than these kinds of term. */
function restOf(value: Value, kinds: readonly Term['kind'][]): Value {
  const terms = termsOf(value).filter(({ kind }) => !kinds.includes(kind));
  const may = value.may & ~(May.got | May.fromStack);
  return may === 0 && terms.length === 0 ? NOTHING : valueOf(may, terms);
}

/** The sums in which `base` gives the address and `distance` an entry, and what becomes of the rest of `base` then. */
function withEntries(base: Value, distance: Value, sign: 1 | -1): Value {
  const entries = termsOf(distance).filter(isEntry);
  if (entries.length === 0) return NOTHING;
  const sums = termsOf(base).flatMap((term): Term[] =>
    term.kind === 'address' ? entries.map((entry) => ({ ...entry, kind: 'sum', address: term.address, sign })) : [],
  );
  const rest = restOf(base, ['address']);
  const isUnknown = rest !== NOTHING || base.may & May.got;
  const may = (isUnknown ? May.unknownBase : 0) | (changed(rest).may & (May.computedFromPopped | May.tooMany));
  return valueOf(may, [...sums, ...offsetsOf(termsOf(rest))]);
}

export function sum(a: Value, b: Value, sign: 1 | -1): Value {
  const [restOfA, restOfB] = [restOf(a, sign > 0 ? ['entry'] : []), restOf(b, ['entry'])];
  const parts = [withEntries(a, b, sign)];
  if (sign > 0) parts.push(withEntries(b, a, sign));
  if (restOfA !== NOTHING && restOfB !== NOTHING) parts.push(changed(restOfA), changed(restOfB));
  // An address that is relative to the global offset table has been made whole already.
  if (a.may & May.got) parts.push(restOfB, valueOf(b.may & May.got));
  if (b.may & May.got) parts.push(restOfA);
  return parts.reduce(either);
}

export function signExtended(value: Value): Value {
  return valueOf(
    value.may,
    termsOf(value).map((term) => (isEntry(term) ? { ...term, signed: true } : term)),
  );
}
