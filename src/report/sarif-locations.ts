// Places and text in SARIF's terms. Paths and symbols are the user's, so nothing in them may read as markup.
import { isAbsolute, relative, resolve } from 'node:path';
import type { Site } from '../analysis/findings.js';
import { printable } from '../support/text.js';

const ROOT = '%SRCROOT%';

export interface Message {
  readonly text: string;
}

export interface Whereabouts extends Pick<Site, 'address' | 'sourcePosition'> {
  /** The audited file, or `archive(member)`. */
  readonly file: string;
  readonly function?: string;
  readonly demangled?: string;
}

/** Brackets would make a link, and braces a placeholder. */
export function message(text: string): Message {
  const escaped = printable(text).replace(/[\\[\]]/g, '\\$&');
  return { text: escaped.replace(/[{}]/g, '$&$&') };
}

function encodePath(path: string): string {
  const encode = (byte: string): string => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;
  const bytes = Buffer.from(path).toString('latin1');
  return bytes.replace(/[^\w.~/-]/g, encode);
}

export class Locator {
  /** Paths under `root` are given relative to it, as a code host needs them. `files` are those that were audited. */
  constructor(
    private readonly root: string,
    private readonly files: readonly string[],
  ) {}

  get bases(): object {
    return { [ROOT]: { uri: `file://${encodePath(this.root.replace(/\/?$/, '/'))}` } };
  }

  private artifact(path: string): object {
    const absolute = resolve(this.root, path);
    const inside = relative(this.root, absolute);
    const isOutside = /^\.\.(?:\/|$)/.test(inside) || isAbsolute(inside);
    return isOutside ? { uri: `file://${encodePath(absolute)}` } : { uri: encodePath(inside), uriBaseId: ROOT };
  }

  /** No URI names a member of an archive, so that goes among the logical locations. */
  private onDisk(file: string): string {
    return this.files.includes(file) ? file : (this.files.find((each) => file.startsWith(`${each}(`)) ?? file);
  }

  private physical({ file, address, sourcePosition: at }: Whereabouts): object {
    if (at) {
      const region = { startLine: at.line, ...(at.column > 0 && { startColumn: at.column }) };
      return { artifactLocation: this.artifact(at.file), region };
    }
    const inBinary = address !== undefined && { address: { absoluteAddress: Number(address) } };
    return { artifactLocation: this.artifact(this.onDisk(file)), ...inBinary };
  }

  locate(place: Whereabouts, text?: string): object {
    const { file, function: name, demangled = name } = place;
    const logicalLocations = [
      ...(name === undefined ? [] : [{ kind: 'function', name: demangled, decoratedName: name }]),
      ...(this.onDisk(file) === file ? [] : [{ kind: 'module', name: file }]),
    ];
    return {
      physicalLocation: this.physical(place),
      ...(logicalLocations.length > 0 && { logicalLocations }),
      ...(text !== undefined && { message: message(text) }),
    };
  }
}
