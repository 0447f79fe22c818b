// What calls and exits do to registers, as far as auditing and hardening agree.
import { componentsOf } from '../../analysis/digraph.js';
import { setOf } from '../../analysis/unit-sets.js';
import { makeEffect, type Effect, type SinkUse } from '../../x86/effect.js';
import type { Instruction } from '../module/disassembly.js';
import { isDirect } from '../decode/forms.js';
import { CALL_RESULTS, FS, generalNumber, Gpr, GS, lanesOf, TRUSTED, UNTRUSTED } from '../decode/lanes.js';
import type { Program, Routine } from '../program.js';

export const UNTRUSTED_SET = setOf(UNTRUSTED);

const RETURN_THUNK = '__x86_return_thunk';
const INDIRECT_THUNK = /^__(?:x86_indirect_(?:call_|jump_)?thunk|llvm_external_retpoline)_(r\w+)$/;

const CLEARS_RESULTS = [{ from: [], to: CALL_RESULTS, loaded: false }];

/** The name that a direct branch goes to, if that is in another file. */
export function externalTarget({ names }: Program, { form, reference }: Instruction): string | undefined {
  return isDirect(form) ? names.externalAt(reference!) : undefined;
}

export function isThunk(name: string | undefined): boolean {
  return name === RETURN_THUNK || INDIRECT_THUNK.test(name ?? '');
}

/** The register that a direct branch goes on through: by a thunk's name, or by code that only fences and jumps. */
export function thunkRegister({ code, names }: Program, branch: Instruction): number {
  const seen = new Set(isDirect(branch.form) ? [branch.reference!] : []);
  for (const address of seen) {
    const named = INDIRECT_THUNK.exec(names.at(address) ?? '')?.[1];
    if (named) return generalNumber(lanesOf(named.toUpperCase())[0]);
    const at = code.known(address);
    if (at?.form.control === 'indirect-jump') return at.form.operands[0];
    if (at?.form.control === 'jump') seen.add(at.reference!);
    if (at && /^(?:lfence|endbr64|nop)$/.test(at.form.mnemonic)) seen.add(at.next);
  }
  return Gpr.none;
}

/** The file's routine that a call goes to. */
export function calleeOf({ routines }: Program, { form, reference }: Instruction): Routine | undefined {
  return form.control === 'call' ? routines.get(reference!) : undefined;
}

/** Makes the effects of calls and exits, and shares those that are alike. */
export class Transfers {
  private readonly made = new Map<Effect | undefined, Map<SinkUse | undefined, Effect[]>>();
  private readonly thunkSinks = new Map<string | undefined, SinkUse | undefined>();

  constructor(private readonly program: Program) {}

  /** A thunk in another file branches to the register in its name, and is not known to fence first. */
  thunkSink(instruction: Instruction): SinkUse | undefined {
    const name = externalTarget(this.program, instruction);
    if (!this.thunkSinks.has(name)) {
      const register = INDIRECT_THUNK.exec(name ?? '')?.[1];
      this.thunkSinks.set(
        name,
        register === undefined ? undefined : { kind: 'target', units: lanesOf(register.toUpperCase()) },
      );
    }
    return this.thunkSinks.get(name);
  }

  private share(own: Effect | undefined, passed: SinkUse | undefined, variant: number, make: () => Effect): Effect {
    const byPassed = this.made.get(own) ?? this.made.set(own, new Map()).get(own)!;
    const variants = byPassed.get(passed) ?? byPassed.set(passed, []).get(passed)!;
    return (variants[variant] ??= make());
  }

  /** `passed` is what the callee uses without a fence. It has been put through the model already. */
  call({ form: { effect } }: Instruction, passed: SinkUse | undefined, fence: boolean): Effect {
    return this.share(effect, passed, Number(fence), () => {
      const trusted = makeEffect([{ kind: 'address', units: [FS, GS] }], [], false, this.program.code.decoder.model);
      return {
        sinks: [...effect.sinks, ...trusted.sinks, ...(passed ? [passed] : [])],
        transfers: CLEARS_RESULTS,
        fence,
      };
    });
  }

  exit({ form }: Instruction, passed: SinkUse | undefined): Effect {
    // A `ret` has the stack pointer as a sink of its own.
    const isReturn = form.control === 'return';
    return this.share(undefined, passed, Number(isReturn), () => {
      const sinks: SinkUse[] = [{ kind: 'address', units: isReturn ? [FS, GS] : TRUSTED }];
      const trusted = makeEffect(sinks, [], false, this.program.code.decoder.model);
      return { ...trusted, sinks: [...trusted.sinks, ...(passed ? [passed] : [])] };
    });
  }
}

/** The routines in groups that call each other, each group after those that it calls. */
export function calleesFirst({ routines }: Program): Routine[][] {
  return componentsOf([...routines.values()], ({ callees }) => [...callees]);
}
