// The relocation types of the x86-64 psABI, under its names, and the groups of them that are treated alike.

export const R_X86_64_NONE = 0;
export const R_X86_64_64 = 1;
export const R_X86_64_PC32 = 2;
export const R_X86_64_GOT32 = 3;
export const R_X86_64_PLT32 = 4;
export const R_X86_64_COPY = 5;
export const R_X86_64_GLOB_DAT = 6;
export const R_X86_64_JUMP_SLOT = 7;
export const R_X86_64_RELATIVE = 8;
export const R_X86_64_GOTPCREL = 9;
export const R_X86_64_32 = 10;
export const R_X86_64_32S = 11;
export const R_X86_64_16 = 12;
export const R_X86_64_PC16 = 13;
export const R_X86_64_8 = 14;
export const R_X86_64_PC8 = 15;
export const R_X86_64_DTPMOD64 = 16;
export const R_X86_64_DTPOFF64 = 17;
export const R_X86_64_TPOFF64 = 18;
export const R_X86_64_TLSGD = 19;
export const R_X86_64_TLSLD = 20;
export const R_X86_64_DTPOFF32 = 21;
export const R_X86_64_GOTTPOFF = 22;
export const R_X86_64_TPOFF32 = 23;
export const R_X86_64_PC64 = 24;
export const R_X86_64_GOTOFF64 = 25;
export const R_X86_64_GOTPC32 = 26;
export const R_X86_64_GOT64 = 27;
export const R_X86_64_GOTPCREL64 = 28;
export const R_X86_64_GOTPC64 = 29;
export const R_X86_64_GOTPLT64 = 30;
export const R_X86_64_PLTOFF64 = 31;
export const R_X86_64_SIZE32 = 32;
export const R_X86_64_SIZE64 = 33;
export const R_X86_64_GOTPC32_TLSDESC = 34;
export const R_X86_64_TLSDESC_CALL = 35;
export const R_X86_64_TLSDESC = 36;
export const R_X86_64_IRELATIVE = 37;
export const R_X86_64_GOTPCRELX = 41;
export const R_X86_64_REX_GOTPCRELX = 42;

// APX's variants, for an instruction that starts 4, 5 or 6 bytes before the field.
export const R_X86_64_CODE_4_GOTPCRELX = 43;
export const R_X86_64_CODE_4_GOTTPOFF = 44;
export const R_X86_64_CODE_4_GOTPC32_TLSDESC = 45;
export const R_X86_64_CODE_5_GOTPCRELX = 46;
export const R_X86_64_CODE_5_GOTTPOFF = 47;
export const R_X86_64_CODE_5_GOTPC32_TLSDESC = 48;
export const R_X86_64_CODE_6_GOTPCRELX = 49;
export const R_X86_64_CODE_6_GOTTPOFF = 50;
export const R_X86_64_CODE_6_GOTPC32_TLSDESC = 51;

// GNU's markers for the garbage collection of virtual tables.
export const R_X86_64_GNU_VTINHERIT = 250;
export const R_X86_64_GNU_VTENTRY = 251;

/** The types that give the 32-bit distance to a symbol's slot in the global offset table: `f@GOTPCREL(%rip)`. */
export const GOTPCREL_TYPES: ReadonlySet<number> = new Set([
  R_X86_64_GOTPCREL,
  R_X86_64_GOTPCRELX,
  R_X86_64_REX_GOTPCRELX,
  R_X86_64_CODE_4_GOTPCRELX,
  R_X86_64_CODE_5_GOTPCRELX,
  R_X86_64_CODE_6_GOTPCRELX,
]);

/** The types by which the large code model locates such a slot: `movabs $f@GOT, %rax`. */
const LARGE_MODEL_GOT_SLOT_TYPES: ReadonlySet<number> = new Set([
  R_X86_64_GOT32,
  R_X86_64_GOT64,
  R_X86_64_GOTPCREL64,
  R_X86_64_GOTPLT64,
]);

/** Whether the relocation locates the symbol's slot in the global offset table, and not the symbol itself. */
export function refersToGotSlot(type: number): boolean {
  return GOTPCREL_TYPES.has(type) || LARGE_MODEL_GOT_SLOT_TYPES.has(type);
}

type FieldSize = 0 | 1 | 2 | 4 | 8;

const withSize = (size: FieldSize, types: readonly number[]): [number, FieldSize][] =>
  types.map((type) => [type, size]);

/**
 * Each type that a relocatable object may hold, with the size in bytes of the field that it fills. A marker fills none.
 */
export const STATIC_FIELD_SIZES: ReadonlyMap<number, FieldSize> = new Map([
  ...withSize(0, [R_X86_64_NONE, R_X86_64_TLSDESC_CALL, R_X86_64_GNU_VTINHERIT, R_X86_64_GNU_VTENTRY]),
  ...withSize(1, [R_X86_64_8, R_X86_64_PC8]),
  ...withSize(2, [R_X86_64_16, R_X86_64_PC16]),
  ...withSize(4, [R_X86_64_PC32, R_X86_64_PLT32, R_X86_64_32, R_X86_64_32S, R_X86_64_SIZE32]),
  ...withSize(8, [R_X86_64_64, R_X86_64_PC64, R_X86_64_SIZE64]),
  // The global offset table.
  ...withSize(4, [...GOTPCREL_TYPES, R_X86_64_GOT32, R_X86_64_GOTPC32]),
  ...withSize(8, [
    R_X86_64_GOTOFF64,
    R_X86_64_GOT64,
    R_X86_64_GOTPCREL64,
    R_X86_64_GOTPC64,
    R_X86_64_GOTPLT64,
    R_X86_64_PLTOFF64,
  ]),
  // Thread-local storage.
  ...withSize(4, [R_X86_64_TLSGD, R_X86_64_TLSLD, R_X86_64_DTPOFF32, R_X86_64_TPOFF32]),
  ...withSize(4, [R_X86_64_GOTTPOFF, R_X86_64_CODE_4_GOTTPOFF, R_X86_64_CODE_5_GOTTPOFF, R_X86_64_CODE_6_GOTTPOFF]),
  ...withSize(4, [R_X86_64_GOTPC32_TLSDESC, R_X86_64_CODE_4_GOTPC32_TLSDESC]),
  ...withSize(4, [R_X86_64_CODE_5_GOTPC32_TLSDESC, R_X86_64_CODE_6_GOTPC32_TLSDESC]),
  ...withSize(8, [R_X86_64_DTPMOD64, R_X86_64_DTPOFF64, R_X86_64_TPOFF64]),
]);

/**
 * The dynamic types that store no address: they do nothing, copy data, describe thread-local storage, or give a size.
 */
export const DYNAMIC_NON_ADDRESS_TYPES: ReadonlySet<number> = new Set([
  R_X86_64_NONE,
  R_X86_64_COPY,
  R_X86_64_DTPMOD64,
  R_X86_64_DTPOFF64,
  R_X86_64_TPOFF64,
  R_X86_64_TLSDESC,
  R_X86_64_SIZE32,
  R_X86_64_SIZE64,
]);
