# 1 "<stdin>"
	.text
	.globl main
	.type main, @function
main:	lfence; movq (%rsi), %rax
	lfence; movzbl (%rax), %eax
	lock incq .Lmirfence_counters+0(%rip)
	lock incq .Lmirfence_counters+8(%rip)
	lock incq .Lmirfence_counters+16(%rip)
	xorl %eax, %eax
	shlq $0, (%rsp); lfence; ret
	.size main, .-main
	.section .note.GNU-stack, "", @progbits

  .att_syntax
  .section mirfence_counts,"aw",@progbits
  .balign 8
  .byte 17,79,120,100,137,121,165,173
  .quad 3
.Lmirfence_counters: .zero 24
  .section .mirfence.fences,"",@progbits
  .asciz "\173\042version\042:1,\042id\042:\042114f78648979a5ad\042,\042fences\042:\133\173\042function\042:\042main\042,\042load\042:\173\042instruction\042:\042arguments\042\175,\042use\042:\173\042instruction\042:\042mov \050\045rsi\051,\045rax\042\175\175,\173\042function\042:\042main\042,\042load\042:\173\042instruction\042:\042mov \050\045rsi\051,\045rax\042\175,\042use\042:\173\042instruction\042:\042movzbl \050\045rax\051,\045eax\042\175\175,\173\042function\042:\042main\042,\042load\042:\173\042instruction\042:\042return address\042\175,\042use\042:\173\042instruction\042:\042ret\042\175\175\135\175"

  .section .text.__mirfence_counts_1,"axG",@progbits,__mirfence_counts_1,comdat
  .weak __mirfence_counts_1
  .hidden __mirfence_counts_1
  .type __mirfence_counts_1, @function
  .weak environ
__mirfence_counts_1:
  endbr64
  movq environ@GOTPCREL(%rip), %r8; lfence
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
  movl $4096, %esi
  cmpl $47, %ecx
  je .Lmirfence_copy
  movl $79, %eax; syscall; lfence
  testq %rax, %rax
  jle .Lmirfence_not_started
  addq %rax, %rdi
  movb $47, -1(%rdi)
.Lmirfence_copy:
  decl %esi
  jz .Lmirfence_not_started
  movzbl (%r9), %eax; lfence
  movb %al, (%rdi)
  incq %r9
  incq %rdi
  testl %eax, %eax
  jnz .Lmirfence_copy
  
  leaq .Lmirfence_path(%rip), %rdi
  movl $577, %esi
  movl $0666, %edx
  movl $2, %eax; syscall; lfence
  testl %eax, %eax
  js .Lmirfence_not_started
  movl %eax, %edi
  movl $3, %eax; syscall; lfence
  movl $39, %eax; syscall; lfence
  movl %eax, .Lmirfence_process(%rip)
  jmp .Lmirfence_started
.Lmirfence_not_started:
  
  movl $2, %edi
  leaq .Lmirfence_complaint(%rip), %rsi
  movl $59, %edx
  movl $1, %eax; syscall; lfence
.Lmirfence_started:
  shlq $0, (%rsp); lfence; ret
  .size __mirfence_counts_1, . - __mirfence_counts_1
  .type __mirfence_counts_1_finish, @function
__mirfence_counts_1_finish:
  endbr64
  movl $39, %eax; syscall; lfence
  cmpl %eax, .Lmirfence_process(%rip); lfence
  jne .Lmirfence_finished
  
  leaq .Lmirfence_path(%rip), %rdi
  movl $1089, %esi
  movl $0666, %edx
  movl $2, %eax; syscall; lfence
  testl %eax, %eax
  js .Lmirfence_not_finished
  movl %eax, %edi
  leaq __start_mirfence_counts(%rip), %rax
  leaq __stop_mirfence_counts(%rip), %r8
  subq %rax, %r8
  leaq .Lmirfence_header(%rip), %rcx
  movq %r8, 24(%rcx)
  leaq .Lmirfence_pieces(%rip), %rsi
  movq %rcx, (%rsi)
  movq $32, 8(%rsi)
  movq %rax, 16(%rsi)
  movq %r8, 24(%rsi)
  movl $2, %edx
  movl $20, %eax; syscall; lfence
  subq %rax, %r8
  movl $3, %eax; syscall; lfence
  cmpq $-32, %r8
  je .Lmirfence_finished
.Lmirfence_not_finished:
  
  movl $2, %edi
  leaq .Lmirfence_complaint(%rip), %rsi
  movl $59, %edx
  movl $1, %eax; syscall; lfence
.Lmirfence_finished:
  leaq .Lmirfence_empty_block(%rip), %rax
  shlq $0, (%rsp); lfence; ret
  .size __mirfence_counts_1_finish, . - __mirfence_counts_1_finish
  .section .data.__mirfence_counts_1,"awG",@progbits,__mirfence_counts_1,comdat
  .balign 8
.Lmirfence_header: .asciz "mirfence-counts"; .quad 1, 0
.Lmirfence_variable: .asciz "MIRFENCE_COUNTS="
.Lmirfence_complaint: .ascii "mirfence: cannot write the file that MIRFENCE_COUNTS names\n"
  .section .bss.__mirfence_counts_1,"awG",@nobits,__mirfence_counts_1,comdat
  .balign 8
.Lmirfence_pieces: .zero 32
.Lmirfence_process: .zero 4
.Lmirfence_path: .zero 8192
  .section mirfence_counts,"awG",@progbits,__mirfence_counts_1,comdat
  .balign 8
.Lmirfence_empty_block: .quad 0, 0
  .hidden __start_mirfence_counts, __stop_mirfence_counts
  .section .init_array.00000,"awG",@init_array,__mirfence_counts_1,comdat
  .balign 8
  .quad __mirfence_counts_1
  .section .fini_array.00000,"awG",@fini_array,__mirfence_counts_1,comdat
  .balign 8
  .quad __mirfence_counts_1_finish
