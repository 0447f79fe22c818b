# The assembler's own message names the line.
# RUN: %exits 2 mirfence asm %s 2>&1 | FileCheck %s
	.globl f
	.type f,@function
f:
	frobnicate

# CHECK: syntax-error.s:6: Error: no such instruction
