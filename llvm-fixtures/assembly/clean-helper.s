# A helper gets no entry fence that its callers make needless.
# RUN: mirfence asm --strict %s | grep -v '^#' | FileCheck %s
	.globl f
	.type f,@function
f:
	incb (%rdi)
	jmp helper
helper:
	incb (%rsi)
	ret

# CHECK: f:
# CHECK-NEXT: lfence
# CHECK-NEXT: incb (%rdi)
# CHECK-NEXT: jmp helper
# CHECK-NEXT: helper:
# CHECK-NEXT: incb (%rsi)
