// The lattice of the value-set analysis: what a register may hold, as far as that bears on where a branch through it goes.
//
// A value set is a set of terms, which name addresses, together with flags for all that no term describes:
//
//   leaq   table(%rip), %rcx          %rcx: { address table }
//   movslq (%rcx,%rdi,4), %rax        %rax: { table-entry of table }
//   addq   %rcx, %rax                 %rax: { base-plus-entry: table, plus an entry of table }
//   xorq   %rsi, %rax                 %rax: { derived from table }, computed
import type { Lattice } from '../dataflow/lattices.js';

/** A number that is loaded from an array. */
export interface EntryLoad {
  /** Where the array is indexed from, if that is known. */
  readonly table: number | undefined;
  readonly size: number;
  readonly signed: boolean;
}

export interface TableEntry extends EntryLoad {
  readonly kind: 'table-entry';
}

/** `address + sign * entry`. */
export interface BasePlusEntry extends EntryLoad {
  readonly kind: 'base-plus-entry';
  readonly address: number;
  readonly sign: 1 | -1;
}

export type Term =
  | { readonly kind: 'address'; readonly address: number }
  /** The address, changed by arithmetic that no table explains. */
  | { readonly kind: 'derived'; readonly address: number }
  | TableEntry
  | BasePlusEntry;

/** What else the value may be, as bits. */
export const May = {
  /** An argument, a call's result or some other pointer. */
  unknown: 1,
  /** Popped from the stack, as a return address is. */
  popped: 2,
  /** Loaded from the stack, where it may be a return address too. */
  fromStack: 4,
  /** The result of arithmetic that no table explains. */
  computed: 8,
  /** Such arithmetic on a loaded value. */
  computedFromLoad: 16,
  /** Such arithmetic on a popped value. */
  computedFromPopped: 32,
  /** A table's entry plus an address that is not known. */
  unknownBase: 64,
  /** The address of the global offset table, or one of the two numbers that add up to it. */
  got: 128,
  /** It has more terms than are kept, so all of them were dropped. */
  tooMany: 256,
  zero: 512,
} as const;

export interface ValueSet {
  readonly may: number;
  /** Each under a key that equal terms share. */
  readonly terms: ReadonlyMap<string, Term>;
}

/** This bounds the height of the lattice. */
const MOST_TERMS = 64;

const NO_TERMS: ValueSet['terms'] = new Map();

function keyOf(term: Term): string {
  if (term.kind === 'address' || term.kind === 'derived') return `${term.kind} ${term.address}`;
  const load = `${term.table} ${term.size} ${term.signed}`;
  return term.kind === 'table-entry' ? load : `${load} ${term.sign * term.address}`;
}

export function valueSet(may: number, terms: readonly Term[] = []): ValueSet {
  const byKey = terms.length === 0 ? NO_TERMS : new Map(terms.map((term) => [keyOf(term), term]));
  const overflows = byKey.size > MOST_TERMS || (may & May.tooMany) !== 0;
  return overflows ? { may: may | May.tooMany | May.unknown, terms: NO_TERMS } : { may, terms: byKey };
}

export const EMPTY = valueSet(0);
export const UNKNOWN = valueSet(May.unknown);

export const exactly = (address: number): ValueSet => valueSet(0, [{ kind: 'address', address }]);

export const termsOf = ({ terms }: ValueSet): Term[] => [...terms.values()];

export function termsOfKind<Kind extends Term['kind']>(values: ValueSet, kind: Kind): (Term & { kind: Kind })[] {
  return termsOf(values).filter((term): term is Term & { kind: Kind } => term.kind === kind);
}

/** Whether any of these bits of `May` is set. */
export const mayBe = ({ may }: ValueSet, bits: number): boolean => (may & bits) !== 0;

/** Whether `a` allows every value that `b` does. */
function includes(a: ValueSet, b: ValueSet): boolean {
  if (a === b) return true;
  if ((a.may | b.may) !== a.may) return false;
  if (mayBe(a, May.tooMany)) return true;
  for (const key of b.terms.keys()) if (!a.terms.has(key)) return false;
  return true;
}

/** Returns `a` itself if `b` adds nothing. */
export function union(a: ValueSet, b: ValueSet): ValueSet {
  if (includes(a, b)) return a;
  return includes(b, a) ? b : valueSet(a.may | b.may, [...termsOf(a), ...termsOf(b)]);
}

export const VALUE_SETS: Lattice<ValueSet> = { bottom: EMPTY, join: union };

/** After arithmetic, all that is still known of a term is the address that it came from. */
function derivedTerms(values: ValueSet): Term[] {
  return termsOf(values).flatMap((term) =>
    term.kind === 'table-entry' ? [] : [{ kind: 'derived', address: term.address } as const],
  );
}

/** The transfer function of any arithmetic that is not understood. */
export function afterArithmetic(values: ValueSet): ValueSet {
  if (values === EMPTY) return EMPTY;
  const hasEntry = termsOf(values).some(({ kind }) => kind === 'table-entry' || kind === 'base-plus-entry');
  let may = May.computed | (values.may & (May.computedFromLoad | May.computedFromPopped | May.tooMany));
  if (hasEntry || mayBe(values, May.unknownBase)) may |= May.computedFromLoad;
  if (mayBe(values, May.popped)) may |= May.computedFromPopped;
  return valueSet(may, derivedTerms(values));
}

/**
 * The values that are left once a sum has accounted for the terms of one kind. Two flags go too: `got` has its own rule
 * in `sum`, and `fromStack` only says where some other part of the set was loaded from.
 */
function remainder(values: ValueSet, accountedFor?: Term['kind']): ValueSet {
  const terms = termsOf(values).filter(({ kind }) => kind !== accountedFor);
  const may = values.may & ~(May.got | May.fromStack);
  return may === 0 && terms.length === 0 ? EMPTY : valueSet(may, terms);
}

/** The part of a sum in which one operand, `offsets`, is a table's entry, and the other, `bases`, is anything. */
function plusTableEntries(bases: ValueSet, offsets: ValueSet, sign: 1 | -1): ValueSet {
  const entries = termsOfKind(offsets, 'table-entry');
  if (entries.length === 0) return EMPTY;
  const sums = termsOfKind(bases, 'address').flatMap(({ address }) =>
    entries.map((entry): Term => ({ ...entry, kind: 'base-plus-entry', address, sign })),
  );
  const otherBases = remainder(bases, 'address');
  let may = afterArithmetic(otherBases).may & (May.computedFromPopped | May.tooMany);
  if (otherBases !== EMPTY || mayBe(bases, May.got)) may |= May.unknownBase;
  return valueSet(may, [...sums, ...derivedTerms(otherBases)]);
}

/** The transfer function of `a + sign * b`. Only a base plus a table's entry, and a sum with the GOT, are understood. */
export function sum(a: ValueSet, b: ValueSet, sign: 1 | -1): ValueSet {
  // An entry may be either operand of an addition, but only the second of a subtraction.
  const isAddition = sign > 0;
  const parts = [plusTableEntries(a, b, sign)];
  if (isAddition) parts.push(plusTableEntries(b, a, sign));
  const restOfA = remainder(a, isAddition ? 'table-entry' : undefined);
  const restOfB = remainder(b, 'table-entry');
  // Any other pair of operands is arithmetic that no table explains.
  if (restOfA !== EMPTY && restOfB !== EMPTY) parts.push(afterArithmetic(restOfA), afterArithmetic(restOfB));
  // The disassembly has already made a whole address of an offset from the GOT, so adding the GOT changes nothing.
  if (mayBe(a, May.got)) parts.push(restOfB, valueSet(b.may & May.got));
  if (mayBe(b, May.got)) parts.push(restOfA);
  return parts.reduce(union);
}

/** The transfer function of `movsx`: a table's entry is now known to be signed. */
export function signExtended(values: ValueSet): ValueSet {
  const terms = termsOf(values).map((term) => (term.kind === 'table-entry' ? { ...term, signed: true } : term));
  return valueSet(values.may, terms);
}
