// Findings that have been accepted. They are named without addresses, offsets or paths, so a new link keeps them.
import { causeOf, MirfenceError } from '../../support/diagnostics.js';
import { decodeText, fromByteString, UTF8_BOM } from '../../support/text.js';

const FORMAT = 'mirfence-baseline';
const VERSION = 1;

export interface Finding {
  /** For a function without a name, a hash of its instructions. */
  readonly function: string;
  readonly kind: string;
  /** Instructions are written without their numbers. */
  readonly instruction: string;
  /** Of a gadget: all that reach its sink. */
  readonly sources?: readonly string[];
}

type Entry = Finding & { count: number };

export const keyOf = (finding: Finding): string =>
  JSON.stringify([finding.function, finding.kind, finding.instruction, finding.sources ?? []]);

function isEntry(value: unknown): value is Entry {
  const entry = (value ?? {}) as Partial<Entry>;
  const { sources = [] } = entry;
  const texts = [entry.function, entry.kind, entry.instruction, ...(Array.isArray(sources) ? sources : [undefined])];
  return texts.every((text) => typeof text === 'string') && Number.isInteger(entry.count) && entry.count! >= 0;
}

const sinkKeyOf = (finding: Finding): string => keyOf({ ...finding, sources: [] });

/** Each source as often as it occurs: `mov x2` is two. */
export function listSources(shapes: readonly string[]): string[] {
  const counts = new Map<string, number>();
  for (const shape of shapes) counts.set(shape, (counts.get(shape) ?? 0) + 1);
  return Array.from(counts, ([shape, count]) => (count > 1 ? `${shape} x${count}` : shape)).sort();
}

function countSources({ sources = [] }: Finding): Map<string, number> {
  const parts = sources.map((source) => /^(.*?)(?: x(\d+))?$/s.exec(source)!);
  return new Map(parts.map(([, shape, count = 1]) => [shape, Number(count)]));
}

/** Knowing the leaf of an `enclu` takes sources from its sink, and takes it from the sources of others. */
function differsByLeaves(finding: Finding, entry: Finding): boolean {
  const [now, allowed] = [countSources(finding), countSources(entry)];
  const mayLose = (shape: string): boolean => shape === 'enclu' || entry.instruction === 'enclu';
  return (
    [...now].every(([shape, count]) => count <= (allowed.get(shape) ?? 0)) &&
    [...allowed].every(([shape, count]) => mayLose(shape) || now.get(shape) === count)
  );
}

export function looksLikeBaseline(bytes: Buffer): boolean {
  return bytes.includes(`"${FORMAT}"`);
}

export class Baseline {
  private readonly entries = new Map<string, Entry>();
  /** The keys of the entries that differ only in their sources. */
  private readonly bySink = new Map<string, Set<string>>();
  private readonly used = new Map<string, number>();

  /** One that is `recording` accepts every finding, and adds it. */
  constructor(private readonly recording: boolean) {}

  static read(bytes: Buffer, file: string): Baseline {
    const fail = (cause: string, line?: number): never => {
      throw new MirfenceError(`cannot read the baseline: ${cause}`, { file, line });
    };
    const text = fromByteString(decodeText(bytes, file).replace(new RegExp(`^${UTF8_BOM}`), ''));
    let document: { format?: unknown; version?: unknown; findings?: unknown } | null = null;
    try {
      document = JSON.parse(text);
    } catch (error) {
      const position = /position (\d+)/.exec(causeOf(error))?.[1];
      fail(
        `it is not JSON (${causeOf(error)})`,
        text.slice(0, position ? Number(position) : undefined).split('\n').length,
      );
    }
    if (document?.format !== FORMAT) fail("it was not written by 'mirfence audit --write-baseline'");
    const { version, findings } = document!;
    if (version !== VERSION) fail(`it is of version ${JSON.stringify(version)}, and this mirfence reads ${VERSION}`);
    if (!Array.isArray(findings)) return fail("it has no list of 'findings'");
    const baseline = new Baseline(false);
    for (const [index, entry] of findings.entries()) {
      if (!isEntry(entry)) return fail(`finding ${index + 1} lacks its function, kind, instruction or count`);
      baseline.add(entry, entry.count);
    }
    return baseline;
  }

  private add(finding: Finding, count: number): void {
    const key = keyOf(finding);
    this.entries.set(key, { ...finding, count: count + (this.entries.get(key)?.count ?? 0) });
    this.bySink.set(sinkKeyOf(finding), (this.bySink.get(sinkKeyOf(finding)) ?? new Set<string>()).add(key));
  }

  /** Makes room for all that the other accepts. Each file is audited alone, so the counts do not add up. */
  absorb(other: Baseline): void {
    for (const [key, entry] of other.entries)
      this.add(entry, Math.max(entry.count - (this.entries.get(key)?.count ?? 0), 0));
  }

  private hasRoom(key: string): boolean {
    return (this.used.get(key) ?? 0) < (this.entries.get(key)?.count ?? 0);
  }

  /** A baseline from before leaves were known still accepts its findings. */
  private entryFor(finding: Finding): string | undefined {
    if (this.hasRoom(keyOf(finding))) return keyOf(finding);
    const others = [...(this.bySink.get(sinkKeyOf(finding)) ?? [])];
    return others.find((key) => this.hasRoom(key) && differsByLeaves(finding, this.entries.get(key)!));
  }

  /** Each entry accepts as many findings as its count. */
  accepts(finding: Finding): boolean {
    if (this.recording) this.add(finding, 1);
    const key = this.entryFor(finding);
    if (key !== undefined) this.used.set(key, (this.used.get(key) ?? 0) + 1);
    return key !== undefined;
  }

  /** Forgets the findings of an audit that is to be done again. */
  startAgain(): void {
    this.used.clear();
    if (this.recording) this.entries.clear();
  }

  get accepted(): number {
    return [...this.used.values()].reduce((sum, count) => sum + count, 0);
  }

  /** Sorted, and a finding to a line, so that it diffs well. */
  format(): string {
    const lines = [...this.entries.keys()].sort().map((key) => `\n    ${JSON.stringify(this.entries.get(key))}`);
    return `{\n  "format": "${FORMAT}",\n  "version": ${VERSION},\n  "findings": [${lines.join()}\n  ]\n}\n`;
  }
}
