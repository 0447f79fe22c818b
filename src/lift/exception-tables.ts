// Lifts a function's exception table (its LSDA), so that the offsets in it follow the code. A table is laid out so:
//
//     .byte     0xff                  # no base is given for the landing pads, so they count from the function's start
//     .byte     type encoding
//     .uleb128  types_end-1f          # only if there is a table of types
// 1:  .byte     call site encoding
//     .uleb128  sites_end-2f
// 2:  call-f, call_end-call, pad-f    # three numbers for each call site, and then a .uleb128 for its action
//
// Each of those differences is written between labels again. All else stays bytes.
import { Cursor } from '../elf/bytes.js';
import { OMITTED, readValue, type Description } from '../elf/unwind.js';
import type { InputObject } from './input-object.js';
import { Order, type LiftedSection } from './lifted-section.js';

const DW_EH_PE_uleb128 = 1;
const DW_EH_PE_udata4 = 3;

/** Each byte of a LEB128 number has seven bits of it, and a high bit that says whether more follow. */
const LEB128_BITS = 7;
const LEB128_MASK = 0x7f;
const LEB128_MORE = 0x80;

/**
 * Writes an expression as a LEB128 number, in place of `value` in `size` bytes. A compiler may have padded that number
 * to align what follows. The leading bytes are then written one by one, so that the number is at least as long again.
 */
function leb128Lines(expression: string, value: number, size: number): string[] {
  const leadingBytes = size - 1;
  const isPadded = size > 1 && value < 2 ** (LEB128_BITS * leadingBytes);
  if (!isPadded) return [`.uleb128 ${expression}`];
  const leading = Array.from(
    { length: leadingBytes },
    (_, index) => `.byte (((${expression})>>${LEB128_BITS * index})&${LEB128_MASK})|${LEB128_MORE}`,
  );
  return [...leading, `.uleb128 (${expression})>>${LEB128_BITS * leadingBytes}`];
}

class ExceptionTableLifter {
  private readonly cursor: Cursor;

  /** `section` has the table, and `record` is the unwind record of the function that the table belongs to. */
  constructor(
    private readonly object: InputObject,
    private readonly section: LiftedSection,
    private readonly record: Description,
  ) {
    this.cursor = new Cursor(section.header.bytes, section.offsetOf(record.table), 'an exception table');
  }

  /** Lifts the header and the call sites. Returns false if the table is damaged, or of a form that is not supported. */
  lift(): boolean {
    const { cursor } = this;
    const landingPadBaseEncoding = cursor.unsigned(1);
    if (landingPadBaseEncoding !== OMITTED) return false;
    const typeEncoding = cursor.unsigned(1);
    if (typeEncoding !== OMITTED) this.liftLength();
    const encoding = cursor.unsigned(1);
    const callSitesLength = this.liftLength();
    if (encoding !== DW_EH_PE_uleb128 && encoding !== DW_EH_PE_udata4) return callSitesLength === 0;
    const end = cursor.offset + callSitesLength;
    while (cursor.offset < end) this.liftCallSite(encoding);
    return cursor.offset === end;
  }

  /** Lifts one call site: the start of a range of code, its length, and the landing pad for exceptions from it. */
  private liftCallSite(encoding: number): void {
    const fromFunctionStart = (offset: number): string => `${this.codeLabel(offset)}-${this.codeLabel(0)}`;
    const start = this.liftNumber(encoding, fromFunctionStart);
    this.liftNumber(
      encoding,
      (length) => `${this.codeLabel(start + length, Order.endOfPrevious)}-${this.codeLabel(start)}`,
    );
    this.liftNumber(encoding, fromFunctionStart);
    // The action is no distance in the code, and stays as it is.
    this.cursor.leb128();
  }

  /** Lifts a length within the table, which counts from the end of its own field, and returns it. */
  private liftLength(): number {
    const { cursor, section } = this;
    return this.liftNumber(
      DW_EH_PE_uleb128,
      (length) => `${section.label(cursor.offset + length)}-${section.label(cursor.offset)}`,
    );
  }

  /**
   * Reads a number, replaces it with the expression that `expressionFor` gives for it, and returns it. A zero is left
   * as it is, since it means "from the start" or "no landing pad".
   */
  private liftNumber(encoding: number, expressionFor: (value: number) => string): number {
    const { cursor, section } = this;
    const { offset } = cursor;
    const value = readValue(cursor, encoding);
    if (value === 0) return value;
    const size = cursor.offset - offset;
    const expression = expressionFor(value);
    const lines = encoding === DW_EH_PE_uleb128 ? leb128Lines(expression, value, size) : [`.long ${expression}`];
    if (section.replacements.has(offset)) this.object.refuseAt(this.record.start, 'it shares its exception table');
    section.replacements.set(offset, { size, lines });
    return value;
  }

  /** Returns a label at this offset from the function's start. */
  private codeLabel(offset: number, order: Order = Order.target): string {
    const code = this.object.sectionAt(this.record.start)!;
    return code.label(code.offsetOf(this.record.start) + offset, order);
  }
}

/** Lifts the exception table that an unwind record points to, and returns its label. */
export function liftExceptionTable(object: InputObject, record: Description): string {
  const section = object.sectionAt(record.table);
  const isLifted = section !== undefined && !section.isCode && new ExceptionTableLifter(object, section, record).lift();
  if (!isLifted) {
    object.refuseAt(record.start, 'its exception table is damaged, or of a form that is not supported');
    return '0';
  }
  // A LEB128 number may get longer, which moves all that follows it.
  section.layoutMayChange = true;
  return section.label(section.offsetOf(record.table));
}
