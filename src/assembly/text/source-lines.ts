// Which line of the user's source does each statement come from? Debug directives say so, where there are any:
//
//     .file 1 "src" "main.c"
//     .loc  1 12
//     movq  (%rdi), %rax      # This comes from line 12 of src/main.c.
//
// In assembly that has none, each statement's own line is the answer.
import { resolve } from 'node:path';
import type { SourceLine } from '../../counts/format.js';
import type { Source } from './source.js';
import type { Statement } from './statement.js';
import { unescaped } from './strings.js';

/** `.file NUMBER "name"` or `.file NUMBER "folder" "name"` */
const FILE = /^[ \t]*\.file[ \t]+(\d+)[ \t]+"((?:[^"\\\n]|\\.)*)"(?:[ \t]+"((?:[^"\\\n]|\\.)*)")?/gm;
/** `.loc FILE LINE` */
const LOCATION = /(?<![^\s;])\.loc[ \t]+(\d+)[ \t]+(\d+)/g;
const ENDS_FUNCTION = /^\.(?:cfi_endproc|size)\b/;

/** A compiler's name for what is in no file, such as `<stdin>`. */
const NO_FILE = /^<.*>$/;

/** The full path of each file that a `.file` directive declares, by its number. */
function declaredFiles({ text }: Source): Map<string, string> {
  const declared = Array.from(text.matchAll(FILE), ([, number, ...parts]) => ({
    number,
    parts: parts.filter((part) => part !== undefined).map(unescaped),
  }));
  // File 0 gives the folder that the compiler ran in, which the others are relative to.
  const main = declared.find(({ number, parts }) => number === '0' && parts.length === 2);
  const folder = main?.parts[0] ?? '.';
  const real = declared.filter(({ parts }) => !NO_FILE.test(parts.at(-1)!));
  return new Map(real.map(({ number, parts }) => [number, resolve(folder, ...parts)]));
}

function ownLineOf({ file, line }: Statement): SourceLine | undefined {
  return line > 0 && !NO_FILE.test(file) ? { file: resolve(file), line } : undefined;
}

/** The source line of each statement that has one, by the statement's id. */
export function sourceLines(source: Source): (SourceLine | undefined)[] {
  const files = declaredFiles(source);
  // The lines of text that was lifted from an object mean nothing to the user.
  if (files.size === 0 && !source.options.isLifted) return source.statements.map(ownLineOf);

  // A `.loc` lasts until the next, or the end of its function. Line 0 stands for no line.
  let current: SourceLine | undefined;
  return source.statements.map(({ leadingText, text }) => {
    const locations = leadingText.includes('.loc') ? leadingText.matchAll(LOCATION) : [];
    for (const [, number, line] of locations)
      current = files.has(number) && line !== '0' ? { file: files.get(number)!, line: Number(line) } : undefined;
    if (ENDS_FUNCTION.test(text)) current = undefined;
    return current;
  });
}
