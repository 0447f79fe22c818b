# A case adds a difference of two labels to its own address, to choose a loop's head. glibc 2.34's memmove does so.
	.text
	.globl	total
	.type	total, @function
total:	lea	.Ltable(%rip), %r8
	xor	%eax, %eax
	mov	%edx, %edx
	movslq	(%r8,%rdx,4), %r9
	add	%r8, %r9
	jmp	*%r9
.Lcase:	lea	(.Lplain-.Lcase)(%r9), %r9
	cmp	$64, %rsi
	jb	1f
	lea	(.Lahead-.Lplain)(%r9), %r9
1:	jmp	*%r9
.Lahead:
	prefetcht0 256(%rdi)
.Lplain:
	mov	(%rdi), %rcx
	add	(%rcx), %rax
	add	$8, %rdi
	dec	%rsi
	jz	.Ldone
	jmp	*%r9
.Ldone:	ret
	.size	total, .-total
	.section .rodata
	.balign	4
.Ltable:
	.long	.Lcase-.Ltable, .Ldone-.Ltable
	.section .note.GNU-stack, "", @progbits
