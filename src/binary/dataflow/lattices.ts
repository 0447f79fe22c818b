// The lattices that several analyses share.
import { NO_REGISTERS, type RegisterSet } from '../decode/registers.js';

/** The states of an analysis. It must have no endless rising chain, or the solver may not stop. */
export interface Lattice<State> {
  /** The state of a node to which nothing has flowed. */
  readonly bottom: State;
  /** The least upper bound. It must return `old` itself if `added` adds nothing, since that is how a change is seen. */
  join(old: State, added: State): State;
}

/** Whether something holds on some path. */
export const ON_SOME_PATH: Lattice<boolean> = { bottom: false, join: (old, added) => old || added };

/** The registers of which something holds on some path. */
export const REGISTER_SETS: Lattice<RegisterSet> = { bottom: NO_REGISTERS, join: (old, added) => old | added };
