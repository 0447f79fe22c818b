// Gives each indirect jump its edges: one to every label of its function, through a dispatch node.
//
// What the value-set analysis found does not narrow those edges. It only gives the likely targets, which weigh them.
import { sortedNumbers } from '../../elf/ranges.js';
import { getOrAdd } from '../../support/maps.js';
import type { Dispatch } from '../cfg/cfg.js';
import { isCall } from '../decode/form.js';
import type { Instruction } from '../module/instruction.js';
import type { Discovery } from './discovery.js';
import type { Entries } from './entries.js';
import type { Resolution } from './resolution.js';

/** The result of this phase. */
export interface JumpTargets {
  readonly dispatches: ReadonlyMap<Instruction, Dispatch>;
  /** Those of its labels that each jump seems to go to. This is a guess. Jumps with the same tables share a list. */
  readonly likely: ReadonlyMap<Instruction, readonly number[]>;
}

const POINTER_SIZE = 8;
/** How many bytes of an array of pointers are read at most. Missing the rest changes only the weights. */
const LONGEST_ARRAY = 2 ** 20;

/** Guesses which labels a jump goes to, from the tables and the constants that are seen to reach it. */
class LikelyTargets {
  private readonly byKey = new Map<string, readonly number[]>();
  private readonly pointersByPlace: ReadonlyMap<number, number>;

  constructor(private readonly discovery: Discovery) {
    this.pointersByPlace = new Map(discovery.codePointers.map(({ place, target }) => [place, target]));
  }

  /** The addresses of code in the array at `start`, up to the next place that anything refers to. */
  private pointersIn(start: number): number[] {
    const length = Math.min(this.discovery.references.boundaryAfter(start) - start, LONGEST_ARRAY);
    const targets: number[] = [];
    for (let offset = 0; offset < length; offset += POINTER_SIZE) {
      const target = this.pointersByPlace.get(start + offset);
      if (target !== undefined) targets.push(target);
    }
    return targets;
  }

  /** Those of `labels`, which are the dispatch's, that the jump's own tables and constants name. */
  private namedBy(resolution: Resolution, dispatch: Dispatch, labels: ReadonlySet<number>): readonly number[] {
    const { tables, pointerArrays, constants } = resolution;
    // The first label stands for the dispatch, so that the jumps of different functions get different lists.
    const key = `${dispatch.labels[0]} ${tables.map(({ start }) => start)} ${pointerArrays} ${constants}`;
    return getOrAdd(this.byKey, key, () => {
      const named = [
        ...tables.flatMap((table) => this.discovery.tableTargets.get(table)!),
        ...pointerArrays.flatMap((start) => this.pointersIn(start)),
        ...constants,
      ];
      return [...new Set(named)].filter((address) => labels.has(address));
    });
  }

  /** For one function's jumps. A jump that names no label is given those that no jump names and no direct edge leads to. */
  of(jumps: readonly Instruction[], dispatch: Dispatch, labels: ReadonlySet<number>): (readonly number[])[] {
    const { cfg, code, resolutions } = this.discovery;
    const named = jumps.map((jump) => this.namedBy(resolutions.get(jump)!, dispatch, labels));
    const accountedFor = new Set([...new Set(named)].flat());
    const rest = [...labels].filter(
      (address) => !accountedFor.has(address) && cfg.directPredecessors(code.at(address)).length === 0,
    );
    return named.map((targets) => (targets.length > 0 ? targets : rest));
  }
}

export function findJumpTargets(discovery: Discovery, entries: Entries): JumpTargets {
  const likelyTargets = new LikelyTargets(discovery);
  const dispatches = new Map<Instruction, Dispatch>();
  const likely = new Map<Instruction, readonly number[]>();
  for (const [fn, branches] of discovery.notes.indirectBranches) {
    const jumps = branches.filter((branch) => !isCall(branch.form) && discovery.cfg.exitOf(branch) !== 'return');
    // A jump to a label that is also an entry is a tail call, for which the jump's exit stands.
    const labels = new Set([...(entries.labels.get(fn) ?? [])].filter((address) => !entries.all.has(address)));
    if (jumps.length === 0 || labels.size === 0) continue;
    const dispatch: Dispatch = { labels: sortedNumbers(labels) };
    for (const [index, targets] of likelyTargets.of(jumps, dispatch, labels).entries()) {
      dispatches.set(jumps[index], dispatch);
      if (targets.length > 0) likely.set(jumps[index], targets);
    }
  }
  return { dispatches, likely };
}
