// The code that writes a program's counts. Every counting object has it, and a link keeps one copy.
//
// It calls no library, which might itself be counting. Its own fences are not counted, and the gate proves them enough.
import { COUNTERS_SECTION, COUNTS_MAGIC, COUNTS_VERSION } from '../../counts/format.js';

const GROUP = `__mirfence_counts_${COUNTS_VERSION}`;
const LONGEST_PATH = 4096;
const COMPLAINT = 'mirfence: cannot write the file that MIRFENCE_COUNTS names';

const Call = { write: 1, open: 2, close: 3, writev: 20, getpid: 39, getcwd: 79 } as const;
const Open = { writeOrCreate: 0o101, truncate: 0o1000, append: 0o2000 } as const;

const section = (name: string, flags: string, type: string): string =>
  `.section ${name},"${flags}G",@${type},${GROUP},comdat`;

const syscall = (number: number): string => `movl $${number}, %eax; syscall; lfence`;

const RETURN = 'shlq $0, (%rsp); lfence; ret';

/** Leaves the descriptor in %edi, or goes to `failure`. */
const open = (mode: number, failure: string): string => `
  leaq .Lmirfence_path(%rip), %rdi
  movl $${Open.writeOrCreate | mode}, %esi
  movl $0666, %edx
  ${syscall(Call.open)}
  testl %eax, %eax
  js ${failure}
  movl %eax, %edi`;

const COMPLAIN = `
  movl $2, %edi
  leaq .Lmirfence_complaint(%rip), %rsi
  movl $${COMPLAINT.length + 1}, %edx
  ${syscall(Call.write)}`;

/** Notes the file's full path, since the program may change its folder or its environment, and empties the file. */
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

/** Adds one record, in one write. A forked child has its parent's counts too, so it writes nothing. */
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
  movq %r8, 24(%rcx)
  leaq .Lmirfence_pieces(%rip), %rsi
  movq %rcx, (%rsi)
  movq $32, 8(%rsi)
  movq %rax, 16(%rsi)
  movq %r8, 24(%rsi)
  movl $2, %edx
  ${syscall(Call.writev)}
  subq %rax, %r8
  ${syscall(Call.close)}
  cmpq $-32, %r8
  je .Lmirfence_finished
.Lmirfence_not_finished:
  ${COMPLAIN}
.Lmirfence_finished:
  leaq .Lmirfence_empty_block(%rip), %rax
  ${RETURN}
  .size ${GROUP}_finish, . - ${GROUP}_finish`;

/** The empty block keeps the section in a link that drops every other. Priority 0 runs first, and at exit last. */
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
