// The sections that are expected to differ between a file and its hardened form.
import { SectionFlag, type Section } from '../../elf/elf.js';

const UNWIND_SECTION = /^\.(?:eh_frame|sframe|gcc_except_table(?:\..*)?)$/s;
const DEBUG_SECTION = /^\.z?debug_/;

/**
 * Whether the section holds unwind tables or debug information. Their sizes and distances are meant to change with the
 * code, and none has a sign. A loaded section is never debug information, whatever its name.
 */
export function describesCode({ name, flags }: Section): boolean {
  return UNWIND_SECTION.test(name) || (DEBUG_SECTION.test(name) && !(flags & SectionFlag.alloc));
}
