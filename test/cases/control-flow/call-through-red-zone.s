# The call's target lies where its return address goes. It exits with 7.
	.text
	.globl main
	.type main,@function
main:	push %rbp
	mov %rsp,%rbp
	lea seven(%rip),%rax
	mov %rax,-8(%rbp)
	xor %eax,%eax
	call *-8(%rbp)
	pop %rbp
	ret
	.size main,.-main
	.type seven,@function
seven:	mov $7,%eax
	ret
