# One entry of a jump table is read by its own address, which looks like the start of a second table.
	.text
	.globl	choose
	.type	choose, @function
choose:	lea	.Ltable(%rip), %rdx
	test	%esi, %esi
	js	1f
	mov	%esi, %esi
	movslq	(%rdx,%rsi,4), %rax
	add	%rdx, %rax
	jmp	*%rax
1:	movslq	.Ltable+8(%rip), %rax
	add	%rdx, %rax
	jmp	*%rax
.Lone:	mov	16(%rdi), %rax
	mov	(%rax), %rax
	ret
.Ltwo:	mov	8(%rdi), %rax
	mov	(%rax), %rax
	ret
.Lzero:	mov	(%rdi), %rax
	mov	(%rax), %rax
	ret
	.size	choose, .-choose
	.section .rodata
	.balign	4
.Ltable:
	.long	.Lzero-.Ltable, .Lone-.Ltable, .Ltwo-.Ltable
	.section .note.GNU-stack, "", @progbits
