# A helper that is passed a loaded value fences it.
# RUN: mirfence asm --strict %s | grep -v '^#' | FileCheck %s
	.globl f
	.type f,@function
f:
	mov 8(%rsp), %rsi
	call helper
	ud2
helper:
	incb (%rsi)
	ret

# CHECK: f:
# CHECK-NEXT: mov 8(%rsp), %rsi
# CHECK-NEXT: call helper
# CHECK-NEXT: ud2
# CHECK-NEXT: helper:
# CHECK-NEXT: lfence
