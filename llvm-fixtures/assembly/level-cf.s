# At the control-flow level, only branch targets and returns count.
# RUN: mirfence asm --strict --level cf %s | grep -v '^#' | FileCheck %s
	.globl f
	.type f,@function
f:
	mov (%rdi), %rax
	mov (%rax), %rax
	repe cmpsb
	jmp *%rax

# CHECK: f:
# CHECK-NEXT: mov (%rdi), %rax
# CHECK-NEXT: mov (%rax), %rax
# CHECK-NEXT: repe cmpsb
# CHECK-NEXT: lfence
# CHECK-NEXT: jmp *%rax
