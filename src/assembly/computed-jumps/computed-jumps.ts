// Branches whose target is an address in the code plus a number, as into slots of a fixed size.
//
// Fences move the slots, and nothing says which offsets occur. So the branch looks its old offset up, in a table with an
// entry for every byte of the section, and goes to where that instruction is now. Any other offset traps.
import type { Region } from '../../elf/image.js';
import { isIndirect } from '../../binary/decode/form.js';
import type { Disassembly } from '../../binary/module/disassembly.js';
import type { BinaryFunction } from '../../binary/module/functions.js';
import type { Instruction } from '../../binary/module/instruction.js';
import type { Table } from '../../binary/recovery/jump-tables.js';
import { GENERAL_REGISTERS } from '../../x86/registers.js';
import type { Job } from '../unit/job.js';
import { branchesToLostAddresses } from './lost-addresses.js';
import type { StatementRange } from '../text/markers.js';
import type { MemoryBranches } from '../passes/memory-branches.js';
import { SLOT_TABLES, type AddressMap } from '../edit/address-map.js';
import { hasOtherNames, hasOtherUse, isOffsetFrom } from './slot-address.js';
import { directiveOf } from '../text/source.js';

const ENTRY_SIZE = 4;

const COMPUTED = 'its target is computed from an address in the code, which fences would move; use a table of labels';

const UNSEEN =
  'its target may be computed from an address in the code that went through memory, a thunk or a vector register, and fences would move the code';

interface SlotTable {
  readonly label: string;
  /** The label of the trap, which the entries count from. */
  readonly trap: string;
  /** The old addresses that have an entry. */
  readonly targets: readonly number[];
}

export class ComputedJumps {
  /** Each branch that now looks its target up, with the address that it counts from. */
  readonly mapped = new Map<Instruction, number>();
  /** The functions with such a branch, whether or not it could be mapped. */
  readonly functions = new Set<BinaryFunction | undefined>();
  private readonly tables = new Map<Region, SlotTable>();

  constructor(
    private readonly job: Job,
    private readonly branches: MemoryBranches,
  ) {}

  /** Where a statement starts, and where a reached instruction does among bytes. */
  private targetsIn(region: Region): number[] {
    const { statementRanges, edits, program } = this.job;
    return statementRanges.overlapping(region).flatMap(({ statement, start, end }) => {
      if (statement.kind === 'instruction') return [start];
      const bytes = Array.from({ length: statement.kind === 'data' ? end - start : 0 }, (_, at) => start + at);
      return bytes.filter((address) => program.cfg.has(address) && edits.isBoundary(address));
    });
  }

  private isPadding(statementRange: StatementRange): boolean {
    const { kind } = statementRange.statement;
    const isNops = (): boolean =>
      this.job.program.code.sweep(statementRange).every(({ form }) => form.mnemonic === 'nop');
    return kind === 'padding' || (kind === 'data' && isNops());
  }

  /** Padding leads to what follows it. */
  private entriesOf(region: Region, targets: readonly number[]): (number | undefined)[] {
    const { statementRanges } = this.job;
    const entries = new Array<number | undefined>(region.end - region.start);
    for (const target of targets) {
      entries[target - region.start] = target;
      let start = target;
      for (let before; start > region.start && (before = statementRanges.at(start - 1)) && this.isPadding(before);)
        start = before.start;
      for (let address = start; address < target; address++) entries[address - region.start] ??= target;
    }
    return entries;
  }

  /** Gives the lines that define it, which follow the first branch that needs it. Slots may come after its trap. */
  private makeTable(region: Region): string[] {
    const name = `.Lmirfence_slots${this.job.labels[0]}_${this.tables.size}`;
    const table = { label: name, trap: `${name}_trap`, targets: this.targetsIn(region) };
    this.tables.set(region, table);
    const entries = this.entriesOf(region, table.targets);
    const lines: string[] = [];
    for (let first = 0, next = 1; first < entries.length; first = next++) {
      const target = entries[first];
      while (next < entries.length && entries[next] === target) next++;
      const value = target !== undefined && `${this.job.labelAt(target)} - ${table.trap} + 1`;
      lines.push(target === undefined ? `.fill ${next - first}, 4, 1` : `.long ${new Array(next - first).fill(value)}`);
    }
    return [
      `${table.trap}: lfence; ud2`,
      `.pushsection ${SLOT_TABLES}, "a"`,
      '.balign 4',
      `${name}:`,
      ...lines,
      '.popsection',
    ];
  }

  /**
   * Pushes the new target, with every register and flag as it was. The red zone holds what it borrows. The way through
   * memory, and the entries' bias, keep an audit from taking the code for data, or every instruction for an entry.
   */
  private lookUp(branch: Instruction, base: number, region: Region): string[] {
    const { label, trap } = this.tables.get(region)!;
    return [
      `movq %${GENERAL_REGISTERS[branch.form.operands[0]]}, -8(%rsp)`,
      'movq %rax, -16(%rsp)',
      'movq %rcx, -24(%rsp)',
      `leaq ${this.job.labelAt(base)}(%rip), %rax`,
      'notq %rax',
      'movq -8(%rsp), %rcx',
      'leaq 1(%rcx,%rax), %rcx',
      'movq %rcx, -32(%rsp)',
      'movq -32(%rsp), %rcx',
      `leaq ${label}(%rip), %rax`,
      'lfence',
      `movslq ${ENTRY_SIZE * (base - region.start)}(%rax,%rcx,${ENTRY_SIZE}), %rcx`,
      `leaq ${trap}(%rip), %rax`,
      'leaq -1(%rax,%rcx), %rcx',
      'movq %rcx, -40(%rsp)',
      'movq -16(%rsp), %rax',
      'movq -24(%rsp), %rcx',
      'pushq -40(%rsp)',
    ];
  }

  private map(branch: Instruction, base: number): void {
    const { job } = this;
    const { program, edits } = job;
    const region = program.image.regionAt(base)!;
    const isPlain = isIndirect(branch.form) && !branch.form.memory && region === program.image.regionAt(branch.address);
    const mayEdit = edits.canReplace(branch) && edits.isBoundary(base) && !job.fenceSites.isIdentified(branch);
    // A compiler may have worked the offset out from its labels.
    const isOldOffset = job.isHandWritten(program.code.at(base)) && !hasOtherNames(program, base);
    if (!isPlain || !mayEdit || !isOldOffset || !isOffsetFrom(program, branch, base))
      throw job.refusal(branch, COMPUTED);
    if (hasOtherUse(program, base)) throw job.refusal(branch, `the address has another use too, and ${COMPUTED}`);
    if (this.branches.obstacle(branch) !== undefined)
      throw job.refusal(branch, `%rsp may not be a stack here, and ${COMPUTED}`);
    const table = this.tables.has(region) ? [] : this.makeTable(region);
    const lines = this.branches.byReturn(branch, this.lookUp(branch, base, region), table);
    edits.replace({ start: branch.address, end: branch.next }, lines, branch);
    this.mapped.set(branch, base);
    this.dropOrigins(base);
  }

  /** Among code, `.org` only asserts or pads to where the slots were. Beside data, or where it is read, it lays that out. */
  private dropOrigins(base: number): void {
    const { program, edits, statementRanges } = this.job;
    const { end } = program.functions.at(base)!.ranges[0];
    const isBesideData = (address: number, step: (statementRange: StatementRange) => number): boolean => {
      let statementRange = statementRanges.at(address);
      while (statementRange && this.isPadding(statementRange))
        statementRange = statementRanges.at(step(statementRange));
      return statementRange?.statement.kind === 'data' && !program.cfg.covering(statementRange.start);
    };
    for (const statementRange of statementRanges.all) {
      const isInside =
        statementRange.start >= base && statementRange.start < end && !edits.isExcluded(statementRange.start);
      if (!isInside || directiveOf(statementRange.statement.text) !== '.org') continue;
      if (program.references.within(statementRange).some((address) => !program.cfg.has(address))) continue;
      if (
        !isBesideData(statementRange.start - 1, ({ start }) => start - 1) &&
        !isBesideData(statementRange.end, (each) => each.end)
      )
        edits.drop(statementRange);
    }
  }

  /** Runs once the fences are placed. */
  mapAll(): void {
    const { job } = this;
    const { edits, statementRanges, program } = job;
    const isHandWritten = (address: number): boolean => statementRanges.at(address)?.statement.isHandWritten ?? false;
    const isOfNumbers = ({ start, size, base }: Table): boolean => {
      let place = start;
      while (program.image.numberAt(place, size, false) === 0) place += size;
      const statementRange = statementRanges.at(place);
      return (
        program.cfg.has(base) && statementRange?.statement.isHandWritten === true && edits.isDivisible(statementRange)
      );
    };
    // In lifted text such a table stays as it is, so it gives old offsets.
    const isOfOldOffsets = ({ start, end, base }: Table): boolean =>
      job.source.options.isLifted === true &&
      program.image.isCode(base) &&
      ![...program.image.relocations.keys()].some((place) => start <= place && place < end);
    const staysPut = (address: number): boolean =>
      program.functions
        .at(address)
        ?.ranges.every((range) =>
          statementRanges
            .overlapping(range)
            .every(({ start, statement }) => edits.isExcluded(start) || statement.kind === 'padding'),
        ) === true;
    for (const [branch, { dependsOnLayout, layoutBases, tables }] of edits.isEmpty ? [] : program.resolutions) {
      const isComputed = dependsOnLayout && (job.isHandWritten(branch) || layoutBases.some(isHandWritten));
      if (!isComputed && !tables.some((table) => isOfNumbers(table) || isOfOldOffsets(table))) continue;
      const bases = [...new Set([...layoutBases, ...tables.map(({ base }) => base)])];
      const isOwn = (base: number): boolean => program.functions.at(base) === program.functions.at(branch.address);
      if (bases.every(isOwn) && staysPut(branch.address)) continue;
      for (const base of bases) this.functions.add(program.functions.at(base));
      if (bases.length === 1 && tables.every(isOfOldOffsets)) job.attempt(() => this.map(branch, bases[0]));
      else job.refuse(job.refusal(branch, COMPUTED));
    }
    if (edits.isEmpty) return;
    const { branches, bases } = branchesToLostAddresses(job);
    const moved = bases.filter((base) => !staysPut(base)).map((base) => `'${program.functions.at(base)!.name}'`);
    const cause = `${UNSEEN} in ${[...new Set(moved)].slice(0, 3).join(' or ') || 'it'}; use a table of labels`;
    for (const branch of branches)
      if (!edits.isExcluded(branch.address) || moved.length > 0) job.refuse(job.refusal(branch, cause));
  }

  /** Reads each rewrite and its table from the object: both must lead where the old offsets did. */
  check(addressMap: AddressMap, after: Disassembly): void {
    const { job, image } = addressMap;
    const { program } = job;
    for (const { original, now } of addressMap.replaced) {
      const base = this.mapped.get(original);
      if (base === undefined) continue;
      const region = program.image.regionAt(base)!;
      const [newBase, table, trap] = after
        .sweep(now)
        .flatMap(({ form, reference }) => (form.memory?.isRipRelative ? [reference!] : []));
      const isRight = (target: number): boolean =>
        addressMap.corresponds(
          target,
          trap - 1 + (image.numberAt(table + ENTRY_SIZE * (target - region.start), ENTRY_SIZE, true) ?? NaN),
        );
      const takesSameBase = ({ address, reference, constant }: Instruction): boolean => {
        const kept = reference === base || constant === base ? addressMap.keptAt(address) : undefined;
        const moved = kept && after.at(kept.now.start + address - kept.start);
        return !moved || moved.form.control !== 'next' || [moved.reference, moved.constant].includes(newBase);
      };
      const code = program.functions.at(original.address)!.ranges.flatMap((range) => program.code.sweep(range));
      if (!this.tables.get(region)!.targets.every(isRight) || !code.every(takesSameBase))
        job.refuse(job.refusal(original, COMPUTED));
    }
  }
}
