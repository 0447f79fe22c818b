# A load whose value is no address needs no fence.
# RUN: mirfence asm --strict %s | grep -v '^#' | FileCheck %s
	.globl f
	.type f,@function
f:
	mov (%rdi), %rax
	add 8(%rdi), %rax
	ret

# CHECK: f:
# CHECK-NEXT: lfence
# CHECK-NEXT: mov (%rdi), %rax
# CHECK-NEXT: add 8(%rdi), %rax
# CHECK-NEXT: shlq $0, (%rsp)
# CHECK-NEXT: lfence
# CHECK-NEXT: ret
