// Finds a general register that a jump through memory can be loaded into, where that can be proved harmless.
//
// No convention and no guess at a table's length comes into it. A jump that reads a constant section of an object can
// go only where that section's relocations point, so a register is free if it is dead at every one of those places.
import { SectionFlag, SymbolType, type ElfSymbol } from '../../elf/elf.js';
import type { Region } from '../../elf/image.js';
import { R_X86_64_64 } from '../../elf/relocations.js';
import { solePredecessor, successorsOf, type Instruction } from '../module/disassembly.js';
import { isCall, isUnknown } from '../decode/forms.js';
import { Gpr } from '../decode/lanes.js';
import { isDistance } from '../module/code-pointers.js';
import type { Program } from '../program.js';
import { writes } from './register-use.js';
import { isConstant } from '../recovery/table-escape.js';

/** Scratch registers first, since they are the likeliest to be dead. */
const CANDIDATES = [11, 10, 9, 8, 1, 2, 6, 7, 0, 3, 5, 12, 13, 14, 15];

/** Others may leave the old value after all, as `rdssp` and `bsf` can. */
const ALWAYS_WRITES = /^(?:mov|mov[sz]xd?|lea|pop|xor|sub|imul|v?mov[dq])$/;

/** The linker or the loader may put something else in its place. */
const isReplaceable = ({ global, type }: ElfSymbol): boolean => global || type === SymbolType.indirectFunction;

export class Liveness {
  private readonly free = new Map<Region, number | undefined>();
  private targets: Map<Region | undefined, number[] | undefined> | undefined;

  constructor(private readonly program: Program) {}

  /** The instruction that gives the jump its table's address: itself, or a `lea` that nothing can come between. */
  private namerOf(jump: Instruction): Instruction | undefined {
    const { code } = this.program;
    const { base, index, scale } = jump.form.memory!;
    if (index !== Gpr.none && scale !== 8) return undefined;
    if (base === Gpr.none) return jump;
    let at = solePredecessor(jump);
    const isPlain = (each: Instruction): boolean =>
      each.form.control === 'next' && code.decoder.generalUse(each.form, code.bytesOf(each)).reads !== 0xffff;
    while (at && isPlain(at) && !writes(at, base)) at = solePredecessor(at);
    const isLea = at?.form.mnemonic === 'lea' && at.form.operands[0] === base && at.form.memory!.isRipRelative;
    return isLea && jump.reference === undefined ? at : undefined;
  }

  /** The constant section that the jump's target must come from, if there is one. */
  private sourceOf(jump: Instruction): Region | undefined {
    const { image } = this.program;
    const namer = jump.form.control === 'indirect-jump' && jump.form.memory ? this.namerOf(jump) : undefined;
    if (namer?.reference === undefined) return undefined;
    const symbol = image.relocations.get(namer.address + namer.form.displacement!.offset)?.symbol;
    const region = image.regionAt(namer.reference);
    const isCertain = region && !(symbol && isReplaceable(symbol)) && !(region.section.flags & SectionFlag.group);
    return isCertain && isConstant(image, region.start) ? region : undefined;
  }

  /** Undefined if the section points to anything that is not this file's for certain. */
  private targetsIn(region: Region): number[] | undefined {
    const { image } = this.program;
    if (!this.targets) {
      const targets = (this.targets = new Map());
      for (const [place, { type, symbol, target }] of image.relocations) {
        const holder = image.regionAt(place);
        if (isDistance(type) || this.program.code.covering(place)) continue;
        if (!targets.has(holder)) targets.set(holder, []);
        const home = image.regionOfSection.get(symbol?.section ?? -1);
        if (type !== R_X86_64_64 || !symbol || isReplaceable(symbol)) targets.set(holder, undefined);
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
      const { form, jumps, fallsThrough, next, exit } = instruction;
      if (isCall(form) || isUnknown(form) || form.control === 'invalid' || form.control === 'trap') return false;
      const { reads, overwrites } = code.decoder.generalUse(form, code.bytesOf(instruction));
      if (reads & (1 << register)) return false;
      if (overwrites & (1 << register) && ALWAYS_WRITES.test(form.mnemonic)) continue;
      if (form.control === 'indirect-jump' ? !jumpThrough(this.sourceOf(instruction)) : exit) return false;
      const isDirectJump = form.control === 'jump' || form.control === 'branch';
      const symbol = this.program.image.relocations.get(next - 4)?.symbol;
      const isLost = isDirectJump && (jumps.length === 0 || (symbol && isReplaceable(symbol)));
      if (isLost || (!fallsThrough && (form.control === 'next' || form.control === 'branch'))) return false;
      for (const successor of successorsOf(instruction)) seen.add(successor);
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
