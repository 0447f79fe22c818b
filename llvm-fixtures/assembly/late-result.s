# Nothing that is loaded goes back to the caller unfenced.
# RUN: mirfence asm --strict %s | grep -v '^#' | FileCheck %s
	.globl f
	.type f,@function
f:
	pop %rcx
	lfence
	mov (%rdi), %rax
	jmp *%rcx

# CHECK: mov (%rdi), %rax
# CHECK-NEXT: lfence
# CHECK-NEXT: jmp *%rcx
