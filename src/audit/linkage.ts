// What the audited files ask of other code, and what they give it.
import { UNFENCED } from '../analysis/unit-sets.js';
import { allSymbols, readNeeded, SymbolType, type ElfSymbol } from '../elf/elf.js';
import { R_X86_64_32S, R_X86_64_PC32 } from '../elf/relocation-types.js';
import { mayBecomeLoad } from '../binary/analyses/tls.js';
import type { BinaryFunction } from '../binary/module/functions.js';
import type { Program } from '../binary/program.js';
import type { Warning } from '../support/diagnostics.js';
import { ANY_POINTER, type Calls, type Summary } from './analyses/call-summaries.js';
import type { Assumptions } from './results/results.js';
import { isStripped } from './coverage/find-gaps.js';

/** The undefined symbols that may be functions: all but those that code only reads or writes. */
function importsOf({ image, cfg }: Program): ElfSymbol[] {
  const others = new Set<string | undefined>();
  for (const [place, { type, symbol }] of image.relocations) {
    if (symbol?.defined) continue;
    const isAccess =
      (type === R_X86_64_PC32 || type === R_X86_64_32S) && (cfg.covering(place)?.form.memory?.size ?? 0) > 0;
    if (!isAccess) others.add(symbol?.name);
  }
  return image.undefinedSymbols
    .filter(
      ({ name, type }) => type !== SymbolType.object && type !== SymbolType.tls && name !== '_GLOBAL_OFFSET_TABLE_',
    )
    .filter(({ name }) => !image.elf.relocatable || others.has(name));
}

/** What an object defines without bytes: common symbols, .bss, and absolute symbols that are typed as data. */
function storageOf({ image }: Program): string[] {
  const isStorage = ({ section, type }: ElfSymbol): boolean =>
    section === undefined
      ? type === SymbolType.object || type === SymbolType.common
      : !image.regionOfSection.has(section);
  return allSymbols(image.elf)
    .filter((symbol) => symbol.global && symbol.defined && isStorage(symbol))
    .map(({ name }) => name);
}

function warningsAbout(program: Program): Warning[] {
  const routines = [...program.routines.values()];
  const warnings: Warning[] = [];
  if (program.image.elf.relocatable && routines.some(({ code }) => code.some((each) => mayBecomeLoad(program, each)))) {
    const message = 'the linker may replace calls of __tls_get_addr with loads; audit the linked file too';
    warnings.push({ code: 'linker-may-rewrite', message });
  }
  if (isStripped(program) && routines.some(({ guessed, isAddressTaken }) => guessed && !isAddressTaken)) {
    const message =
      'some functions have no symbol and no unwind record, and were guessed; audit the file before it is stripped';
    warnings.push({ code: 'stripped', message });
  }
  return warnings;
}

export class Linkage {
  private readonly imports = new Set<string>();
  private readonly libraries = new Set<string>();
  /** What the audited objects define for each other. */
  private readonly defined = new Set<string>();
  /** What they define without bytes. That explains a mention, but not a branch. */
  private readonly storage = new Set<string>();
  private readonly branchedTo = new Set<string>();
  /** The weak symbols that stay null, because nothing is loaded beside an enclave. */
  readonly absent = new Set<string>();
  /** The exported functions that do what a caller in another file would not assume. */
  private readonly unusual = new Map<string, Summary>();

  /** What a pointer to any audited object's code may need fenced, and how many objects there are. */
  private anyPointer: Summary | undefined;
  private files = 0;

  constructor(private readonly isEnclave: boolean) {}

  add(program: Program, calls: Calls, isSelected: (fn: BinaryFunction) => boolean): Warning[] {
    const { image, routines, code } = program;
    const warnings = warningsAbout(program);
    this.files++;
    this.anyPointer = { ...calls.pointerSummary, needs: calls.pointerSummary.needs | (this.anyPointer?.needs ?? 0n) };
    for (const { name, weak } of importsOf(program)) (weak && this.isEnclave ? this.absent : this.imports).add(name);
    for (const name of image.elf.relocatable ? storageOf(program) : []) this.storage.add(name);
    for (const name of calls.branchedTo()) this.branchedTo.add(name);
    for (const library of readNeeded(image.elf)) this.libraries.add(library);
    for (const { name, address, type } of image.symbols.filter(({ exported }) => exported)) {
      if (image.elf.relocatable) this.defined.add(name);
      const routine = routines.get(address);
      if (!routine) continue;
      const summary = calls.summaryOf(routine);
      const own = calls.hasArguments(routine) ? 0n : summary.needs;
      const needs = type === SymbolType.indirectFunction ? calls.pointerSummary.needs : own;
      // A bare return is a finding already.
      const loadsLate = summary.results > UNFENCED && !summary.hasBareReturn;
      if (needs !== 0n || loadsLate) this.unusual.set(name, { ...summary, needs });
      if (needs !== 0n && program.encluLabels.has(address) && isSelected(routine.fn)) {
        const message = `'${name}' is taken to mark its instruction, so a jump to it from another file must fence first`;
        warnings.push({ code: 'unfenced-entry', message, function: name });
      }
      // The host does not call an enclave's entry point, and nothing returns to it.
      if (this.isEnclave && address === image.elf.entry && !this.branchedTo.has(name)) continue;
      if (!loadsLate || !isSelected(routine.fn) || code.decoder.model.level === 'cf') continue;
      const message = `function '${name}' loads after its last fence, so a call of it from another file is no fence`;
      warnings.push({ code: 'unfenced-result', message, function: name });
    }
    return warnings;
  }

  /** The unusual functions that some audited file imports. Where arguments are trusted, a pointer may lead to any. */
  surprises(trustsArguments: boolean): Map<string, Summary> {
    const imported = new Map([...this.unusual].filter(([name]) => this.imports.has(name)));
    return trustsArguments && this.files > 1 ? imported.set(ANY_POINTER, this.anyPointer!) : imported;
  }

  assumptions(): Assumptions {
    const isDefined = (name: string): boolean =>
      this.defined.has(name) || (this.storage.has(name) && !this.branchedTo.has(name));
    return {
      imports: [...this.imports].filter((name) => !isDefined(name)).sort(),
      libraries: [...this.libraries].sort(),
    };
  }
}
