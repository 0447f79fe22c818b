# A call's displacement is a difference of labels. It exits with 7.
	.text
	.globl main
	.type main,@function
main:	push %rbx
.Lbase:	lea .Lbase(%rip),%rbx
	mov (%rsi),%rax
	movzbl (%rax),%eax
	call *tab-.Lbase(%rbx)
	pop %rbx
	ret
	.size main,.-main
	.type one,@function
one:	mov $7,%eax
	ret
	.size one,.-one
	.type tab,@object
tab:	.quad one
	.section .note.GNU-stack,"",@progbits
