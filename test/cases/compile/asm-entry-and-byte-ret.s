# It uses an argument at once, and its return is written as bytes.
	.text
	.globl f
	.type f,@function
f:	mov (%rdi),%rax
	.byte 0xf3,0xc3
	.size f,.-f
