# With --fence-arguments, an import is passed nothing unfenced.
# RUN: mirfence asm --strict --fence-arguments %s | grep -v '^#' | FileCheck %s
	.globl f
	.type f,@function
f:
	lfence
	mov (%rdi), %rdi
	jmp import

# CHECK: mov (%rdi), %rdi
# CHECK-NEXT: lfence
# CHECK-NEXT: jmp import
