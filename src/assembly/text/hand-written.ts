// Which parts of a compiler's output may a person have written?
//
// Compilers put comments, called delimiters here, around inline assembly:
//
//     #APP
//     # 7 "spin.c" 1         (gcc only)
//         pause
//     # 0 "" 2               (gcc only)
//     #NO_APP
//
// Nothing else shows it. Comments can be turned off, and inline assembly can hold the same comments, so wherever the
// origin is in doubt the text counts as hand-written. That only makes the later checks stricter.
import type { Range } from '../../elf/ranges.js';

/** Any of the four comments above. The groups are the indentation, `APP` and `NO_APP`. */
const COMMENT = /^([ \t]*)#(?:(APP)\b|(NO_APP)\b| 0 "" 2$| \d+ ".*" 1$)/gm;
/** gcc ends each statement of inline assembly in a function with this, but not top-level assembly. */
const GCC_STATEMENT_END = '# 0 "" 2';
const GCC_SYMBOL = /^\t\.type\t.*, @(?:function|object)$/gm;

const FILE_SCOPE_START = '# Start of file scope inline assembly';
const FILE_SCOPE_END = '# End of file scope inline assembly';
/** The group is the function's name. */
const LLVM_FUNCTION_END = /^\.Lfunc_end\d+:\n\t\.size\t(.+), \.Lfunc_end\d+-/m;

/** An `#APP`, which opens, or a `#NO_APP`. */
interface Delimiter {
  readonly offset: number;
  readonly opens: boolean;
  readonly isIndented: boolean;
  readonly followsGccStatement: boolean;
}

function delimitersIn(text: string): Delimiter[] {
  const comments = text.includes('APP') ? [...text.matchAll(COMMENT)] : [];
  return comments.flatMap((comment, index) => {
    const [, indentation, opener, closer] = comment;
    if (!opener && !closer) return [];
    const followsGccStatement = comments[index - 1]?.[0] === GCC_STATEMENT_END;
    return [{ offset: comment.index, opens: !closer, isIndented: indentation !== '', followsGccStatement }];
  });
}

/**
 * Tells gcc's output from LLVM's by the end of the file, which is always the compiler's own. There gcc writes
 * `.section .note.GNU-stack` with a tab before the name, and LLVM puts the name in quotation marks.
 */
function isFromGcc(text: string): boolean {
  const note = text.lastIndexOf('.note.GNU-stack');
  if (note < 0) return text.includes('\t.ident\t"GCC: ');
  return text[note - 1] === '\t' && !text.includes('\n.Lfunc_end');
}

/**
 * The text from each `#APP` to its `#NO_APP`. If they do not alternate, or one is not indented as this compiler's are,
 * then inline assembly holds some of them, and everything from the first to the last counts.
 */
function betweenDelimiters(delimiters: readonly Delimiter[], compilerIndents: boolean): Range[] {
  const areAllFromCompiler = delimiters.every(
    ({ opens, isIndented }, index) => opens === (index % 2 === 0) && isIndented === compilerIndents,
  );
  if (areAllFromCompiler) {
    return delimiters.flatMap(({ opens, offset }, index) =>
      opens ? [{ start: offset, end: delimiters[index + 1]?.offset ?? Infinity }] : [],
    );
  }
  const last = delimiters.at(-1)!;
  return [{ start: delimiters[0].offset, end: last.opens ? Infinity : last.offset }];
}

/**
 * gcc's top-level assembly. A `#NO_APP` that ends no statement in a function may be the user's own, and gcc's may be
 * missing. So the range lasts to the first symbol that gcc defines after the last such delimiter.
 */
function gccTopLevel(text: string, delimiters: readonly Delimiter[]): Range[] {
  const last = delimiters.findLast(({ opens, followsGccStatement }) => !opens && !followsGccStatement);
  if (!last) return [];
  GCC_SYMBOL.lastIndex = last.offset;
  return [{ start: delimiters[0].offset, end: GCC_SYMBOL.exec(text)?.index ?? Infinity }];
}

/** Whether LLVM wrote comments. This is judged by the last function, which comes after all top-level assembly. */
function hasLlvmComments(text: string): boolean {
  const lastFunction = text.lastIndexOf('\n.Lfunc_end');
  return lastFunction < 0 ? /,@object +# @/.test(text) : text.includes('# -- End function', lastFunction);
}

/** LLVM's top-level assembly, which comes first. Without comments, only the first function shows that it is over. */
function llvmTopLevel(text: string): Range[] {
  const endComment = text.lastIndexOf(FILE_SCOPE_END);
  if (hasLlvmComments(text)) return endComment < 0 ? [] : [{ start: text.indexOf(FILE_SCOPE_START), end: endComment }];
  const firstFunction = LLVM_FUNCTION_END.exec(text)?.[1];
  const label = firstFunction === undefined ? -1 : text.lastIndexOf(`\n${firstFunction}:`);
  return [{ start: 0, end: label < 0 ? Infinity : Math.max(label, endComment) }];
}

/** The parts of a compiler's output that may be hand-written, as offsets in the text, in order and without overlaps. */
export function handWrittenRanges(text: string): Range[] {
  const delimiters = delimitersIn(text);
  const found = isFromGcc(text)
    ? [...betweenDelimiters(delimiters, false), ...gccTopLevel(text, delimiters)]
    : [...betweenDelimiters(delimiters, true), ...llvmTopLevel(text)];
  const merged: Range[] = [];
  for (const range of found.sort((a, b) => a.start - b.start)) {
    const previous = merged.at(-1);
    if (previous && range.start <= previous.end)
      merged[merged.length - 1] = { start: previous.start, end: Math.max(previous.end, range.end) };
    else merged.push(range);
  }
  return merged;
}
