// What one instruction does, as far as LVI is concerned. MIR and machine code are both reduced to this.

/** The smallest part of a register that can be written alone. See registers.ts. */
export type Unit = number;

/** Each unit of `to` is replaced by a value computed from `from`. To keep an old value, list it in both. */
export interface Transfer {
  readonly from: readonly Unit[];
  readonly to: readonly Unit[];
  /** Whether the value also comes from memory, which makes the instruction a source. */
  readonly loaded: boolean;
}

export type SinkKind = 'address' | 'branch' | 'target' | 'opaque';

export interface SinkUse {
  readonly kind: SinkKind;
  readonly units: readonly Unit[];
}

export interface Effect {
  /** These see the registers as they are before the instruction, and come before its fence. */
  readonly sinks: readonly SinkUse[];
  /** All read before any writes. Where two write one unit, the later wins. */
  readonly transfers: readonly Transfer[];
  readonly fence: boolean;
}

export const NO_EFFECT: Effect = { sinks: [], transfers: [], fence: false };
export const FENCE_EFFECT: Effect = { sinks: [], transfers: [], fence: true };

/** `load`: every sink. `cf`: only the targets of returns and indirect branches. */
export const LEVELS = ['load', 'cf'] as const;
export type Level = (typeof LEVELS)[number];

export interface GadgetModel {
  readonly level?: Level;
  readonly fenceArguments?: boolean;
  /** Whether conditional branches are sinks. */
  readonly conditionalBranches: boolean;
  /** Whether a call counts as a fence, as it does when the callee's return is hardened. */
  readonly callsFence: boolean;
}

export function loadsInto(units: readonly Unit[]): Effect {
  return { sinks: [], transfers: [{ from: [], to: units, loaded: true }], fence: false };
}

/** Transfers that add to what each unit holds instead of replacing it. */
export function merging({ from, to, loaded }: Transfer): Transfer[] {
  return to.map((unit) => ({ from: [...from, unit], to: [unit], loaded }));
}

function counts(kind: SinkKind, { level, conditionalBranches }: GadgetModel): boolean {
  if (level === 'cf') return kind === 'target' || kind === 'opaque';
  return kind !== 'branch' || conditionalBranches;
}

/** Builds an effect without the parts that are empty. */
export function makeEffect(sinks: SinkUse[], transfers: Transfer[], fence: boolean, model: GadgetModel): Effect {
  return {
    sinks: sinks.filter(({ kind, units }) => units.length > 0 && counts(kind, model)),
    transfers: transfers.filter(({ to }) => to.length > 0),
    fence,
  };
}
