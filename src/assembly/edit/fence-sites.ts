// Where in assembly a fence may go, and the fences that have been put there.
import { insideTlsSequences, upToCall } from '../../binary/analyses/tls.js';
import { isCall } from '../../binary/decode/form.js';
import { externalTarget } from '../../binary/lvi/calls.js';
import type { Role } from '../../binary/lvi/flow.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { followsFence, formOf, type Program } from '../../binary/program.js';
import { Order, type Edits } from './edits.js';
import { findMeasured } from '../unit/label-differences.js';
import { labelName, type Source, type Statement } from '../text/source.js';

const FENCE = ['lfence'];

export class FenceSites {
  /** Instructions that must directly follow the one before. */
  readonly glued = new Set<Instruction>();
  private readonly fenced: Partial<Record<Role, Set<Instruction>>> = {
    start: new Set(),
    edge: new Set(),
    entry: new Set(),
  };
  private readonly hasSplitStack: boolean;
  /** Accesses that a difference of labels may name for a handler of faults. A fence is as good above their labels. */
  readonly measured: ReadonlySet<number>;

  constructor(
    private readonly program: Program,
    private readonly source: Source,
    private readonly edits: Edits,
  ) {
    const { image, cfg } = program;
    this.measured = findMeasured(program, source, edits.statementRanges);
    this.hasSplitStack = image.elf.sections.some(({ name }) => name === '.note.GNU-split-stack');
    for (const instruction of insideTlsSequences(program)) this.glued.add(instruction);
    for (const [place, { symbol }] of image.relocations) {
      const at = symbol?.name === '__morestack' ? cfg.covering(place) : undefined;
      // A split stack's __morestack calls the byte after the one-byte `ret` that follows its call. An SDK has another.
      const after = at && externalTarget(program, at) === '__morestack' ? cfg.target(at, 'fall-through') : undefined;
      if (after && (this.hasSplitStack || after.form.control === 'return')) this.glued.add(after);
      if (this.hasSplitStack) for (const instruction of upToCall(program, at)) this.glued.add(instruction);
    }
  }

  statementOf({ next }: Instruction): Statement | undefined {
    return this.edits.statementRanges.at(next - 1)?.statement;
  }

  /** Whether something may count on finding this very instruction at its label, to patch it or to know its faults. */
  isIdentified(instruction: Instruction): boolean {
    const { address } = instruction;
    const routine = this.program.routines.get(address);
    const isMaybeSite =
      routine?.isAddressTaken &&
      !routine.isBranchedTo &&
      routine.fn.ranges[0].start !== address &&
      this.program.cfg.isFallenInto(instruction);
    return (
      (this.program.pinned.has(address) || isMaybeSite === true) &&
      this.statementOf(instruction)?.isHandWritten === true
    );
  }

  /** Where the instruction is no sink, a fence is as good after it, so any hint of that is enough. */
  private staysAtLabel(instruction: Instruction): boolean {
    const { address } = instruction;
    const form = formOf(this.program, instruction);
    const routine = this.program.routines.get(address);
    if (this.hasSplitStack && routine && /^(?:cmp|lea)$/.test(form.mnemonic)) return true;
    if (this.isIdentified(instruction) || this.measured.has(address)) return true;
    if (form.effect.sinks.length > 0 || (form.control !== 'next' && form.control !== 'jump')) return false;
    if (this.program.pinned.has(address)) return true;
    const isBareLabel = routine?.exposed === true && !(routine.fn.isCode && routine.fn.ranges[0].start === address);
    return isBareLabel && form.control === 'next' && this.statementOf(instruction)?.isHandWritten === true;
  }

  private mayPrecede(instruction: Instruction): boolean {
    const { form, address } = instruction;
    // NOPs that are not alignment are there to be patched.
    const staysFirst =
      form.mnemonic.startsWith('endbr') ||
      (form.mnemonic === 'nop' && this.statementOf(instruction)?.kind !== 'padding');
    // A jump may skip a prefix, which the other way in still needs.
    const isAfterPrefix = (this.program.cfg.covering(address - 1)?.next ?? address) > address;
    if (staysFirst || isAfterPrefix || this.glued.has(instruction) || this.edits.isExcluded(address)) return false;
    return !this.staysAtLabel(instruction) && this.edits.isBoundary(address);
  }

  /** Where a function opens with a loop: the statement that lies between the function's label and the loop's. */
  private entryStatement(first: Instruction): Statement | undefined {
    const { fn, isAddressTaken, exposed } = this.program.routines.get(first.address)!;
    const statementRange = this.edits.statementRanges.at(first.address);
    const jumps = this.program.cfg
      .directPredecessors(first)
      .filter(
        (other) => this.program.cfg.jumpTarget(other) === first && fn === this.program.functions.at(other.address),
      );
    if (
      jumps.length === 0 ||
      statementRange?.start !== first.address ||
      statementRange.statement.isRepeatable ||
      !this.mayPrecede(first)
    )
      return undefined;
    if (!fn.isNamed || fn.ranges[0].start !== first.address || (isAddressTaken && !exposed)) return undefined;
    const wanted = new Set(
      jumps
        .map((jump) => /(\d+)b$|\S+$/.exec(this.statementOf(jump)?.text ?? '?')!)
        .map(([name, number]) => number ?? name),
    );
    let found: Statement | undefined;
    for (let id = statementRange.statement.id - 1; id >= 0; id--) {
      const statement = this.source.statements[id];
      if (statement.kind === 'label' && [fn.name, ...fn.aliases].includes(labelName(statement))) break;
      if (
        statement.kind === 'instruction' ||
        statement.kind === 'data' ||
        /^\.(?:if|el|end)/i.test(statement.text) ||
        id === 0
      )
        return undefined;
      const isLoopLabel = statement.kind === 'label' && wanted.delete(labelName(statement));
      if (isLoopLabel && (this.isEnteredBy(labelName(statement), first) || fn.aliases.length > 0)) return undefined;
      if (isLoopLabel || (found && statement.kind === 'padding')) found = statement;
    }
    return wanted.size === 0 ? found : undefined;
  }

  /** Whether hand-written code other than the loop's own jumps may mention the label. */
  private isEnteredBy(label: string, first: Instruction): boolean {
    if (!this.statementOf(first)!.isHandWritten) return false;
    const { callers, isAddressTaken, code } = this.program.routines.get(first.address)!;
    const mentions = (instruction: Instruction): boolean =>
      instruction.reference === first.address && (this.statementOf(instruction)?.text.includes(label) ?? true);
    const others = [...callers].flatMap((caller) =>
      caller.code.filter((each) => isCall(each.form) || caller.code !== code),
    );
    return isAddressTaken || others.some(mentions);
  }

  allows(instruction: Instruction, role: Role): boolean {
    if (role === 'start') return this.mayPrecede(instruction);
    if (role === 'entry') return this.entryStatement(instruction) !== undefined;
    return (
      role === 'edge' && this.edits.hasEdge(instruction) && !this.glued.has(this.program.code.at(instruction.next))
    );
  }

  hasFence(instruction: Instruction, role: Role): boolean {
    return this.fenced[role]!.has(instruction);
  }

  /** Puts one directly before the instruction, if there is a place and none is there. Gives whether it did. */
  addFenceIfNone(instruction: Instruction): boolean {
    const hasOne =
      instruction.form.mnemonic === 'lfence' ||
      followsFence(this.program, instruction) ||
      this.hasFence(instruction, 'start');
    if (hasOne || !this.mayPrecede(instruction)) return false;
    this.addFence(instruction, 'start');
    return true;
  }

  addFence(instruction: Instruction, role: Role): void {
    if (this.hasFence(instruction, role)) return;
    this.fenced[role]!.add(instruction);
    if (role === 'start') this.edits.insert(instruction.address, Order.fence, FENCE);
    else if (role === 'edge') this.edits.insertAfter(instruction, FENCE);
    else this.edits.beforeStatement.set(this.entryStatement(instruction)!, FENCE);
  }
}
