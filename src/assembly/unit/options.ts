// What the user can choose about the hardening of assembly.
import type { PassOptions } from '../../pass/harden-module.js';
import type { Tuning } from '../../tune/tuning.js';

export interface AssemblyOptions extends PassOptions {
  /** Whether to rewrite returns and branches through memory. Without that, a call is no fence. */
  readonly cfi: boolean;
  /** Whether to check the result even if a compiler wrote all of it. */
  readonly verifySplice?: boolean;
  /** Patterns for the functions and labels whose code must stay byte for byte. */
  readonly leave?: readonly string[];
  /** Set where a compiler's code may be changed to need fewer fences. */
  readonly tune?: Tuning;
  /** Whether each fence gets a counter. */
  readonly countFences?: boolean;
}
