// Finds a general register that a jump through memory can be loaded into, where that can be proved harmless.
//
// No convention and no guess at a table's length comes into it. A jump that reads a constant section of an object can
// go only where that section's relocations point, so a register is free if it is dead at every one of those places.
import type { Region } from '../elf/image.js';
import { R } from '../elf/relocations.js';
import type { Instruction } from './code.js';
import { isCall } from './forms.js';
import type { Program } from './program.js';
import { isConstant } from './table-access.js';
import { termsOf } from './values.js';

/** Scratch registers first, since they are the likeliest to be dead. */
const CANDIDATES = [11, 10, 9, 8, 1, 2, 6, 7, 0, 3, 5, 12, 13, 14, 15];

export class Liveness {
  private readonly free = new Map<Region, number | undefined>();
  private targets: Map<Region | undefined, number[] | undefined> | undefined;

  constructor(private readonly program: Program) {}

  /** The constant section that the jump's target must come from, if there is one. */
  private sourceOf(jump: Instruction): Region | undefined {
    const { image, resolutions } = this.program;
    const { origins } = resolutions.get(jump)!;
    const tables = termsOf(origins).map((term) => (term.kind === 'entry' && term.size === 8 ? term.table : undefined));
    const regions = new Set(tables.map((table) => (table === undefined ? undefined : image.regionAt(table))));
    const [region] = regions;
    const isProved = jump.form.control === 'indirect-jump' && origins.may === 0 && regions.size === 1;
    return isProved && region && isConstant(image, region.start) ? region : undefined;
  }

  /** Undefined if the section points to anything that is not this file's for certain. */
  private targetsIn(region: Region): number[] | undefined {
    const { image } = this.program;
    if (!this.targets) {
      const targets = (this.targets = new Map());
      for (const [place, { type, symbol, target }] of image.relocations) {
        if (type !== R.direct64) continue;
        const holder = image.regionAt(place);
        if (!targets.has(holder)) targets.set(holder, []);
        const home = image.regionOfSection.get(symbol?.section ?? -1);
        // The linker or the loader may put another file's definition in place of a global symbol.
        if (symbol?.global !== false) targets.set(holder, undefined);
        else if (home?.executable) targets.get(holder)?.push(image.regionAt(target) === home ? target : NaN);
      }
    }
    return this.targets.get(region);
  }

  /** Whether every path on from the section's labels overwrites the register before anything can read it. */
  private isDead(register: number, source: Region): boolean {
    const { code } = this.program;
    const sources = new Set<Region>();
    const seen = new Set<number>();
    const jumpThrough = (region: Region | undefined): boolean => {
      const targets = region && this.targetsIn(region);
      if (targets && !sources.has(region)) for (const target of targets) seen.add(target);
      return targets !== undefined && sources.add(region!).size > 0;
    };
    if (!jumpThrough(source)) return false;
    for (const address of seen) {
      const instruction = code.known(address);
      if (!instruction?.reached || instruction.handler !== undefined) return false;
      const { form, jumps, runsOn, next, exit } = instruction;
      if (isCall(form) || form.control === 'invalid' || form.control === 'trap') return false;
      const { reads, overwrites } = code.decoder.generalUse(form, code.bytesOf(instruction));
      if (reads & (1 << register)) return false;
      if (overwrites & (1 << register)) continue;
      if (form.control === 'indirect-jump' ? !jumpThrough(this.sourceOf(instruction)) : exit) return false;
      const isDirectJump = form.control === 'jump' || form.control === 'branch';
      const isLost = isDirectJump && (jumps.length === 0 || this.program.isReplaceable(instruction));
      if (isLost || (!runsOn && (form.control === 'next' || form.control === 'branch'))) return false;
      for (const successor of [...jumps, ...(runsOn ? [next] : [])]) seen.add(successor);
    }
    return true;
  }

  freeRegisterAt(jump: Instruction): number | undefined {
    const source = this.sourceOf(jump);
    if (!source) return undefined;
    if (!this.free.has(source))
      this.free.set(
        source,
        CANDIDATES.find((register) => this.isDead(register, source)),
      );
    return this.free.get(source);
  }
}
