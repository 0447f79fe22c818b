// The line of source that each statement comes from: the one that `.loc` gives it, or else its own.
import { resolve } from 'node:path';
import type { SourceLine } from '../../counts/format.js';
import type { Source } from './source.js';
import { unescaped } from './strings.js';

const FILE = /^[ \t]*\.file[ \t]+(\d+)[ \t]+"((?:[^"\\\n]|\\.)*)"(?:[ \t]+"((?:[^"\\\n]|\\.)*)")?/gm;
const LOCATION = /(?<![^\s;])\.loc[ \t]+(\d+)[ \t]+(\d+)/g;
const ENDS_FUNCTION = /^\.(?:cfi_endproc|size)\b/;

/** A compiler's name for what is in no file, such as `<stdin>`. */
const NO_FILE = /^<.*>$/;

function filesIn({ text }: Source): Map<string, string> {
  const named = Array.from(text.matchAll(FILE), ([, number, ...parts]) => ({
    number,
    parts: parts.filter((part) => part !== undefined).map(unescaped),
  }));
  const main = named.find(({ number, parts }) => number === '0' && parts.length === 2);
  const folder = main?.parts[0] ?? '.';
  const real = named.filter(({ parts }) => !NO_FILE.test(parts.at(-1)!));
  return new Map(real.map(({ number, parts }) => [number, resolve(folder, ...parts)]));
}

/** By the statement's number. */
export function sourceLines(source: Source): (SourceLine | undefined)[] {
  const files = filesIn(source);
  const hasOwnLines = files.size === 0 && !source.options.isLifted;
  let current: SourceLine | undefined;
  return source.statements.map(({ lead, text, file, line }) => {
    if (hasOwnLines) return line > 0 && !NO_FILE.test(file) ? { file: resolve(file), line } : undefined;
    for (const [, number, row] of lead.includes('.loc') ? lead.matchAll(LOCATION) : [])
      current = files.has(number) && row !== '0' ? { file: files.get(number)!, line: Number(row) } : undefined;
    if (ENDS_FUNCTION.test(text)) current = undefined;
    return current;
  });
}
