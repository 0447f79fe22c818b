# A jump into slots, from a lea of that lea's own address.
	.text
	.globl main
	.type main,@function
main:	mov $1,%edi
1:	lea 1b(%rip),%rax
	lea 16(%rax,%rdi,8),%rax
	jmp *%rax
	.org 1b+16, 0xcc
	mov $10,%eax; ret; nop; nop
	mov $20,%eax; ret; nop; nop
	.size main,.-main
