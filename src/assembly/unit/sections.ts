// The sections that are expected to differ between a file and its hardened form.

/**
 * The sections of unwind tables and debug information. Their sizes and distances are meant to change with the code.
 * Those distances are unsigned, so one that grows into its field's top bit is still right.
 */
export const DESCRIBES_CODE = /^\.(?:eh_frame|gcc_except_table|sframe|z?debug_)/;

/** The one section that edits may add. It holds the tables in which computed jumps look up their targets. */
export const SLOT_TABLES = '.rodata.mirfence.slots';
