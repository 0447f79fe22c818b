// The assembly that writes a program's fence counts to the file that MIRFENCE_COUNTS names: one function that runs at
// start-up, and one that runs at exit. Every counting object has it in a COMDAT group, so a link keeps one copy.
//
// It makes system calls itself, since a library might be counting too. It is hardened by hand: its fences are not
// counted, and the final audit proves that they are enough.
import { COUNTERS_SECTION, COUNTS_MAGIC, COUNTS_VERSION } from '../../counts/format.js';

const GROUP = `__mirfence_counts_${COUNTS_VERSION}`;
const LONGEST_PATH = 4096;
const COMPLAINT = 'mirfence: cannot write the file that MIRFENCE_COUNTS names';

/** The numbers of Linux's system calls. */
const Call = { write: 1, open: 2, close: 3, writev: 20, getpid: 39, getcwd: 79 } as const;
/** O_WRONLY | O_CREAT, O_TRUNC and O_APPEND. */
const Open = { writeOrCreate: 0o101, truncate: 0o1000, append: 0o2000 } as const;

const STANDARD_ERROR = 2;

/** A record's header has the magic string, the version, and last the size of the counters that follow it. */
const HEADER_SIZE = 32;
const COUNTERS_SIZE_OFFSET = 24;

/** Switches to a section of the COMDAT group. */
const section = (name: string, flags: string, type: string): string =>
  `.section ${name},"${flags}G",@${type},${GROUP},comdat`;

const syscall = (number: number): string => `movl $${number}, %eax; syscall; lfence`;

const RETURN = 'shlq $0, (%rsp); lfence; ret';

/** Opens the file of counts and leaves its descriptor in %edi, or else jumps to the label `failure`. */
const open = (mode: number, failure: string): string => `
  leaq .Lmirfence_path(%rip), %rdi
  movl $${Open.writeOrCreate | mode}, %esi
  movl $0666, %edx
  ${syscall(Call.open)}
  testl %eax, %eax
  js ${failure}
  movl %eax, %edi`;

const COMPLAIN = `
  movl $${STANDARD_ERROR}, %edi
  leaq .Lmirfence_complaint(%rip), %rsi
  movl $${COMPLAINT.length + 1}, %edx
  ${syscall(Call.write)}`;

/**
 * Runs at start-up, and does nothing unless MIRFENCE_COUNTS is set.
 *
 * 1. Search the environment for the variable. %r8 walks the array, and %r9 each string; it ends at the value.
 * 2. Copy the value to `.Lmirfence_path`, after the current folder if it is relative, since the program may later
 *    change its folder or its environment.
 * 3. Empty the file, and note the id of the process.
 */
const START = `
  .weak ${GROUP}
  .hidden ${GROUP}
  .type ${GROUP}, @function
  .weakref .Lmirfence_environment, __environ
${GROUP}:
  endbr64
  movq .Lmirfence_environment@GOTPCREL(%rip), %r8; lfence
  testq %r8, %r8
  jz .Lmirfence_started
  movq (%r8), %r8; lfence
  testq %r8, %r8
  jz .Lmirfence_started
.Lmirfence_next_variable:
  movq (%r8), %r9; lfence
  testq %r9, %r9
  jz .Lmirfence_started
  addq $8, %r8
  leaq .Lmirfence_variable(%rip), %rdi
.Lmirfence_next_letter:
  movzbl (%rdi), %eax
  movzbl (%r9), %ecx; lfence
  testl %eax, %eax
  jz .Lmirfence_found
  incq %rdi
  incq %r9
  cmpl %eax, %ecx
  je .Lmirfence_next_letter
  jmp .Lmirfence_next_variable
.Lmirfence_found:
  testl %ecx, %ecx
  jz .Lmirfence_started
  leaq .Lmirfence_path(%rip), %rdi
  movl $${LONGEST_PATH}, %esi
  cmpl $${'/'.charCodeAt(0)}, %ecx
  je .Lmirfence_copy
  ${syscall(Call.getcwd)}
  testq %rax, %rax
  jle .Lmirfence_not_started
  addq %rax, %rdi
  movb $${'/'.charCodeAt(0)}, -1(%rdi)
.Lmirfence_copy:
  decl %esi
  jz .Lmirfence_not_started
  movzbl (%r9), %eax; lfence
  movb %al, (%rdi)
  incq %r9
  incq %rdi
  testl %eax, %eax
  jnz .Lmirfence_copy
  ${open(Open.truncate, '.Lmirfence_not_started')}
  ${syscall(Call.close)}
  ${syscall(Call.getpid)}
  movl %eax, .Lmirfence_process(%rip)
  jmp .Lmirfence_started
.Lmirfence_not_started:
  ${COMPLAIN}
.Lmirfence_started:
  ${RETURN}
  .size ${GROUP}, . - ${GROUP}`;

/**
 * Runs at exit, and appends one record to the file: the header and the whole section of counters, in one `writev` of
 * the two buffers that `.Lmirfence_pieces` lists. %r8 holds the section's size, less what was written, to detect a
 * short write. Only the process that was noted at start-up writes, since a forked child has its parent's counts too.
 */
const FINISH = `
  .type ${GROUP}_finish, @function
${GROUP}_finish:
  endbr64
  ${syscall(Call.getpid)}
  cmpl %eax, .Lmirfence_process(%rip); lfence
  jne .Lmirfence_finished
  ${open(Open.append, '.Lmirfence_not_finished')}
  leaq __start_${COUNTERS_SECTION}(%rip), %rax
  leaq __stop_${COUNTERS_SECTION}(%rip), %r8
  subq %rax, %r8
  leaq .Lmirfence_header(%rip), %rcx
  movq %r8, ${COUNTERS_SIZE_OFFSET}(%rcx)
  leaq .Lmirfence_pieces(%rip), %rsi
  movq %rcx, (%rsi)
  movq $${HEADER_SIZE}, 8(%rsi)
  movq %rax, 16(%rsi)
  movq %r8, 24(%rsi)
  movl $2, %edx
  ${syscall(Call.writev)}
  subq %rax, %r8
  ${syscall(Call.close)}
  cmpq $-${HEADER_SIZE}, %r8
  je .Lmirfence_finished
.Lmirfence_not_finished:
  ${COMPLAIN}
.Lmirfence_finished:
  leaq .Lmirfence_empty_block(%rip), %rax
  ${RETURN}
  .size ${GROUP}_finish, . - ${GROUP}_finish`;

/**
 * The two functions with their data. `FINISH` refers to an empty block of counters, so that the section survives a link
 * that drops every other block. Priority 0 makes `START` the first constructor to run, and `FINISH` the last
 * destructor.
 */
export const COUNT_WRITER = `
  ${section(`.text.${GROUP}`, 'ax', 'progbits')}${START}${FINISH}
  ${section(`.data.${GROUP}`, 'aw', 'progbits')}
  .balign 8
.Lmirfence_header: .asciz "${COUNTS_MAGIC}"; .quad ${COUNTS_VERSION}, 0
.Lmirfence_variable: .asciz "MIRFENCE_COUNTS="
.Lmirfence_complaint: .ascii "${COMPLAINT}\\n"
  ${section(`.bss.${GROUP}`, 'aw', 'nobits')}
  .balign 8
.Lmirfence_pieces: .zero 32
.Lmirfence_process: .zero 4
.Lmirfence_path: .zero ${2 * LONGEST_PATH}
  ${section(COUNTERS_SECTION, 'aw', 'progbits')}
  .balign 8
.Lmirfence_empty_block: .quad 0, 0
  .hidden __start_${COUNTERS_SECTION}, __stop_${COUNTERS_SECTION}
  ${section('.init_array.00000', 'aw', 'init_array')}
  .balign 8
  .quad ${GROUP}
  ${section('.fini_array.00000', 'aw', 'fini_array')}
  .balign 8
  .quad ${GROUP}_finish
`;
