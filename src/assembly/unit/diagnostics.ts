// What the passes have to tell the user about one unit: warnings, refusals, and code that had to stay unhardened.
// A refusal does not stop the passes, so that one run reports them all.
import type { Instruction } from '../../binary/module/instruction.js';
import {
  MirfenceError,
  Refusals,
  type SourceLocation,
  type Warning,
  type WarningCode,
} from '../../support/diagnostics.js';
import { locationOf, type Statement } from '../text/statement.js';
import type { Unit } from './unit.js';

/** The first place in a function that could not be hardened, and what the user can do about it. */
export interface Unhardenable {
  readonly location: SourceLocation;
  readonly advice?: string;
}

/** The end of a name such as `.text@0x40`, which a function without a symbol gets. */
const ADDRESS_SUFFIX = /@0x\w+$/;

export class Diagnostics {
  readonly warnings: Warning[] = [];
  /** By the function's name. The final audit warns of what it finds open in these, and fails on any other. */
  readonly unhardenable = new Map<string, Unhardenable>();
  /** Instructions that need a fence and can have none. Each has been reported, so the passes ignore its sinks. */
  readonly unfenceable = new Set<Instruction>();
  /** By location and message, so that none is reported twice. */
  private readonly refusals = new Map<string, MirfenceError>();
  private readonly warningKeys = new Set<string>();

  /** The unit serves only to turn addresses into lines and the names of functions. */
  constructor(private readonly unit: Pick<Unit, 'locate' | 'program'>) {}

  /** Records that the code at this address stays open. Only the first such place in a function is reported. */
  markUnhardenable(address: number, advice?: string): void {
    // The audit looks the name up in the edited code, where an address in it would differ.
    const name = this.unit.program.functions.at(address)!.name.replace(ADDRESS_SUFFIX, '');
    if (!this.unhardenable.has(name)) this.unhardenable.set(name, { location: this.unit.locate(address), advice });
  }

  /** Warns of the code at an address. Each message is given once for a function. */
  warn(code: WarningCode, address: number, message: string): void {
    const name = this.unit.program.functions.at(address)?.name;
    this.warnOnce({ code, message, function: name, location: this.unit.locate(address) });
  }

  /** Warns of a statement that is in no function. Each message is given once. */
  warnOfStatement(code: WarningCode, statement: Statement, message: string): void {
    this.warnOnce({ code, message, function: undefined, location: locationOf(statement) });
  }

  private warnOnce(warning: Warning): void {
    const key = `${warning.function} ${warning.message}`;
    if (this.warningKeys.has(key)) return;
    this.warningKeys.add(key);
    this.warnings.push(warning);
  }

  /** Records an error for `throwRefusals` to report. */
  refuse(error: MirfenceError): void {
    this.refusals.set(JSON.stringify([error.location, error.message]), error);
  }

  /** Runs a step that gives up by throwing a refusal, and records that refusal. */
  attempt(step: () => void): void {
    try {
      step();
    } catch (error) {
      if (!(error instanceof MirfenceError)) throw error;
      this.refuse(error);
    }
  }

  /** If anything has been refused, throws all the refusals, in the order of their lines. */
  throwRefusals(): void {
    const lineOf = ({ location }: MirfenceError): number => location?.line ?? 0;
    if (this.refusals.size > 0) throw new Refusals([...this.refusals.values()].sort((a, b) => lineOf(a) - lineOf(b)));
  }
}
