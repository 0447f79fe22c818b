# The arguments' fence goes between the function's label and the loop's.
# RUN: mirfence asm --strict %s | grep -v '^#' | FileCheck %s
	.globl f
	.type f,@function
f:
.Lloop:
	add (%rdi), %rax
	dec %rsi
	jne .Lloop
	ret

# CHECK: f:
# CHECK-NEXT: lfence
# CHECK-NEXT: .Lloop:
# CHECK-NEXT: add (%rdi), %rax
