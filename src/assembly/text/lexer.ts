// Finds where each statement of assembly starts and ends, with due regard to comments, strings and character constants.
// It takes only a string and an offset, and keeps no state.

// The engine keeps each repetition of a group on a stack, so these match a bounded number at a time. See `endOfRun`.
/** White space, the separator `;`, comments, and `.loc` directives, which are too many to be worth a statement each. */
const GAP = /(?:[\s;]+|\/\*[^]*?\*\/|(?:#|\/(?!\*))[^\r\n]*|\.loc[ \t]+\d[^\r\n;/]*){1,999}/y;
/** A statement's text up to a string or its end. A character constant or a block comment does not end it. */
const UNQUOTED = /(?:[^\r\n;#"'/]+|'(?:\\.|[^\\\n])'?|\/\*[^]*?\*\/|\/(?!\/)|'){1,999}/y;
/** The inside of a string. */
const QUOTED = /(?:[^"\\]+|\\[^]){1,999}/y;

/** `name:`, `1:`, `"any name":`, or one that a macro completes, such as `\prefix\()_end:`. */
const LABEL = /(?:"(?:[^"\\\n]|\\.)*"|(?:\\\(\)|[\w.$@?&\\\x80-\xff])+)[ \t]*:/y;

/** Applies a sticky pattern at `offset` for as long as it matches, and returns the offset that it reaches. */
function endOfRun(pattern: RegExp, text: string, offset: number): number {
  let end = offset;
  pattern.lastIndex = offset;
  while (pattern.test(text)) end = pattern.lastIndex;
  return end;
}

/** The text from `offset` up to the next statement. */
export function gapAt(text: string, offset: number): string {
  return text.slice(offset, endOfRun(GAP, text, offset));
}

/** The label that starts at `offset`, with its colon, if one does. */
export function labelAt(text: string, offset: number): string | undefined {
  LABEL.lastIndex = offset;
  return LABEL.test(text) ? text.slice(offset, LABEL.lastIndex) : undefined;
}

/** The instruction or directive that starts at `offset`. It has at least one character, so a reader always advances. */
export function statementAt(text: string, offset: number): string {
  let end = endOfRun(UNQUOTED, text, offset);
  while (text[end] === '"') {
    const closingQuote = endOfRun(QUOTED, text, end + 1);
    // A quotation mark that is never closed is an ordinary character.
    const lastQuote = text[closingQuote] === '"' ? closingQuote : end;
    end = endOfRun(UNQUOTED, text, lastQuote + 1);
  }
  return text.slice(offset, end).trimEnd() || text[offset];
}
