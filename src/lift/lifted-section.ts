// One section of an object on its way to text: its bytes, and what is to be written at places in it.
import type { Section } from '../elf/elf.js';
import type { Region } from '../elf/image.js';
import type { Relocation } from '../elf/relocations.js';

/** What is written at one place comes in this order. */
export const Phase = { close: 0, align: 1, entry: 2, symbol: 3, open: 4, inside: 5, line: 6 } as const;
export type Phase = (typeof Phase)[keyof typeof Phase];

/** Text that stands for some bytes. */
export interface Field {
  readonly size: number;
  readonly lines: readonly string[];
}

export const ORIGIN = '.Lpart';

const LABEL_LETTERS = 'cxesoil';

export class Part {
  readonly fields = new Map<number, Field>();
  /** Whether the distances in it can change. */
  isElastic: boolean;
  private readonly notes = new Map<number, string[][]>();
  private readonly labels = new Set<string>();

  /** `region` is where the image has it, if it is loaded and has bytes. */
  constructor(
    readonly index: number,
    readonly section: Section,
    readonly region: Region | undefined,
    readonly relocations: readonly Relocation[],
  ) {
    this.isElastic = this.isCode;
  }

  get isCode(): boolean {
    return this.region?.executable === true;
  }

  /** The label of its start, which stays there whatever is inserted. */
  get origin(): string {
    return ORIGIN + this.index;
  }

  note(offset: number, phase: Phase, ...lines: string[]): void {
    const phases = this.notes.get(offset) ?? this.notes.set(offset, []).get(offset)!;
    (phases[phase] ??= []).push(...lines);
  }

  /** It ends in a letter, so that none is the start of another. */
  label(offset: number, phase: Phase = Phase.entry): string {
    const name = `.L${this.index}_${offset.toString(16)}_${LABEL_LETTERS[phase]}`;
    if (!this.labels.has(name)) this.note(offset, phase, `${name}:`);
    this.labels.add(name);
    return name;
  }

  /** Whether a branch, a pointer or a symbol leads here. */
  isNamed(offset: number): boolean {
    const phases = this.notes.get(offset) ?? [];
    return [Phase.entry, Phase.symbol, Phase.inside].some((phase) => phases[phase]);
  }

  notedOffsets(): Iterable<number> {
    return this.notes.keys();
  }

  notesAt(offset: number): string[] {
    return this.notes.get(offset)?.flat() ?? [];
  }
}
