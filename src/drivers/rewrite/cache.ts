// Rewritten objects, kept by everything that decides them. An entry is one file, which is renamed into place and ends
// with its own checksum. So concurrent links need no lock, and one that is killed leaves no half of an entry.
import { createHash } from 'node:crypto';
import { mkdirSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import type { Report } from '../../pass/results.js';
import { causeOf, type Warning } from '../../support/diagnostics.js';
import { isFile, MAX_BINARY_BYTES, readInput, writeOutputs } from '../../support/files.js';
import type { Rewritten } from '../../rewrite/harden-object.js';

export interface CacheSettings {
  readonly folder: string;
  /** Of the build of mirfence, the assembler and the options. */
  readonly identity: string;
}

const CHECKSUM_SIZE = 32;

const hashOf = (...parts: readonly (string | Buffer)[]): Buffer =>
  parts.reduce((hash, part) => hash.update(part), createHash('sha256')).digest();

export function cacheFolder(): string {
  const { MIRFENCE_CACHE, XDG_CACHE_HOME } = process.env;
  return resolve(MIRFENCE_CACHE || join(XDG_CACHE_HOME || join(homedir(), '.cache'), 'mirfence'));
}

/** The same object may come under another name. */
function renamed(report: Report, file: string): Report {
  const warnings = report.warnings.map((warning) => ({ ...warning, location: { file } }));
  return { ...report, files: [file], warnings };
}

export class CacheEntry {
  private readonly key: string;
  private readonly path: string;

  constructor(
    private readonly settings: CacheSettings,
    input: Buffer,
  ) {
    this.key = hashOf(hashOf(settings.identity), input).toString('hex');
    this.path = join(settings.folder, this.key);
  }

  /** Undefined if it is missing, unreadable or damaged. */
  read(file: string): Rewritten | undefined {
    try {
      const stored = isFile(this.path) ? readInput(this.path, MAX_BINARY_BYTES) : Buffer.alloc(0);
      const content = stored.subarray(0, -CHECKSUM_SIZE);
      if (!hashOf(this.key, content).equals(stored.subarray(-CHECKSUM_SIZE))) return undefined;
      const end = content.indexOf('\n');
      const report = renamed(JSON.parse(content.toString('utf8', 0, end)) as Report, file);
      return { report, bytes: end + 1 < content.length ? content.subarray(end + 1) : undefined };
    } catch {
      return undefined;
    }
  }

  /** A cache that cannot be written only costs time. */
  write({ report, bytes = Buffer.alloc(0) }: Rewritten): Warning[] {
    const content = Buffer.concat([Buffer.from(`${JSON.stringify(report)}\n`), bytes]);
    try {
      mkdirSync(this.settings.folder, { recursive: true, mode: 0o700 });
      writeOutputs([{ path: this.path, data: Buffer.concat([content, hashOf(this.key, content)]) }]);
      return [];
    } catch (error) {
      const message = `rewritten objects are not kept: ${causeOf(error)}; set MIRFENCE_CACHE to another folder`;
      return [{ code: 'not-cached', message, location: { file: this.settings.folder } }];
    }
  }
}
