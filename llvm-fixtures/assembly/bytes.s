# Instructions that are written as bytes are split where a fence goes.
# RUN: mirfence asm --strict %s | grep -v '^#' | FileCheck %s
	.globl f
	.type f,@function
f:
	lfence
	.byte 0x48,0x8b,0x07,0x8b,0x00,0xf3,0xc3

# CHECK: .byte 0x48,0x8b,0x07
# CHECK-NEXT: lfence
# CHECK-NEXT: .byte 0x8b,0x00
# CHECK-NEXT: shlq $0, (%rsp)
# CHECK-NEXT: lfence
# CHECK-NEXT: .byte 0xf3,0xc3
