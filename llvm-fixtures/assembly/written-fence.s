# A fence that is there already counts.
# RUN: mirfence asm --strict %s | grep -v '^#' | FileCheck %s
	.globl f
	.type f,@function
f:
	lfence
	mov (%rdi), %rax
	ret

# CHECK: f:
# CHECK-NEXT: lfence
# CHECK-NEXT: mov (%rdi), %rax
# CHECK-NEXT: shlq $0, (%rsp)
# CHECK-NEXT: lfence
# CHECK-NEXT: ret
