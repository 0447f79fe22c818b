# Bytes under a label with no type are left alone, and that is said.
# RUN: %exits 1 mirfence asm --strict %s 2>&1 | FileCheck %s
	.globl f
	.type f,@function
f:
	ret
	.globl table
table:
	.byte 0x8b,0x07,0xc3

# CHECK: may-be-data.s:9: error: {{.*}}may be that; give it .type
