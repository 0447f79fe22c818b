// Finds the stretches of a compiler's output that a person may have written. Only comments mark them, comments can be
// off, and inline assembly can hold the same comments. So where the origin is in doubt, the text counts as hand-written.
import type { Range } from '../../elf/ranges.js';

/** Both compilers' markers, and the line with which gcc ends each statement of inline assembly in a function. */
const MARKER = /^([ \t]*)#(?:(APP)\b|(NO_APP)\b| 0 "" 2$| \d+ ".*" 1$)/gm;
const GCC_STATEMENT_END = '# 0 "" 2';
const GCC_SYMBOL = /^\t\.type\t.*, @(?:function|object)$/gm;

const FILE_SCOPE_START = '# Start of file scope inline assembly';
const FILE_SCOPE_END = '# End of file scope inline assembly';
const LLVM_FUNCTION_END = /^\.Lfunc_end\d+:\n\t\.size\t(.+), \.Lfunc_end\d+-/m;

interface Marker {
  readonly offset: number;
  readonly opens: boolean;
  readonly isIndented: boolean;
  readonly endsGccStatement: boolean;
}

function markersIn(text: string): Marker[] {
  const matches = text.includes('APP') ? [...text.matchAll(MARKER)] : [];
  return matches.flatMap(({ 1: indent, 2: opener, 3: closer, index: offset }, position) => {
    const endsGccStatement = matches[position - 1]?.[0] === GCC_STATEMENT_END;
    return opener || closer ? [{ offset, opens: !closer, isIndented: indent !== '', endsGccStatement }] : [];
  });
}

/** The end of a file is always the compiler's own, and LLVM quotes the name of this section. */
function isFromGcc(text: string): boolean {
  const note = text.lastIndexOf('.note.GNU-stack');
  return note < 0 ? text.includes('\t.ident\t"GCC: ') : text[note - 1] === '\t' && !text.includes('\n.Lfunc_end');
}

/** LLVM indents its markers and gcc does not. If any is out of place or out of turn, none can be told from the rest. */
function betweenMarkers(markers: readonly Marker[], areIndented: boolean): Range[] {
  if (markers.every(({ opens, isIndented }, index) => opens === (index % 2 === 0) && isIndented === areIndented)) {
    return markers.flatMap(({ opens, offset }, index) =>
      opens ? [{ start: offset, end: markers[index + 1]?.offset ?? Infinity }] : [],
    );
  }
  const last = markers.at(-1)!;
  return [{ start: markers[0].offset, end: last.opens ? Infinity : last.offset }];
}

/**
 * Nothing vouches for the marker after top-level assembly, which may also be missing. So that lasts to gcc's next
 * symbol.
 */
function gccTopLevel(text: string, markers: readonly Marker[]): Range[] {
  const last = markers.findLast(({ opens, endsGccStatement }) => !opens && !endsGccStatement);
  if (!last) return [];
  GCC_SYMBOL.lastIndex = last.offset;
  return [{ start: markers[0].offset, end: GCC_SYMBOL.exec(text)?.index ?? Infinity }];
}

/** Judged by the last function, which comes after all top-level assembly. */
function hasLlvmComments(text: string): boolean {
  const lastFunction = text.lastIndexOf('\n.Lfunc_end');
  return lastFunction < 0 ? /,@object +# @/.test(text) : text.includes('# -- End function', lastFunction);
}

/** LLVM puts top-level assembly first. Without comments, only its first function shows that it is over. */
function llvmTopLevel(text: string): Range[] {
  const commentedEnd = text.lastIndexOf(FILE_SCOPE_END);
  if (hasLlvmComments(text))
    return commentedEnd < 0 ? [] : [{ start: text.indexOf(FILE_SCOPE_START), end: commentedEnd }];
  const name = LLVM_FUNCTION_END.exec(text)?.[1];
  const label = name === undefined ? -1 : text.lastIndexOf(`\n${name}:`);
  return [{ start: 0, end: label < 0 ? Infinity : Math.max(label, commentedEnd) }];
}

/** As offsets in the text, in order and without overlaps. */
export function handWrittenRanges(text: string): Range[] {
  const markers = markersIn(text);
  const isGcc = isFromGcc(text);
  const found = [...betweenMarkers(markers, !isGcc), ...(isGcc ? gccTopLevel(text, markers) : llvmTopLevel(text))];
  const ranges: Range[] = [];
  for (const { start, end } of found.sort((a, b) => a.start - b.start)) {
    const earlier = start <= (ranges.at(-1)?.end ?? -Infinity) ? ranges.pop()! : { start, end };
    ranges.push({ start: earlier.start, end: Math.max(earlier.end, end) });
  }
  return ranges;
}
