# A program with no library and nothing open. Each symbol that is defined takes one edge out of it, and moves no code.
	.macro	return
	shlq	$0, (%rsp)
	lfence
	ret
	.endm

	.text
	.globl	_start
	.type	_start, @function
_start:	xor	%edi, %edi
	test	%edi, %edi
	.ifdef	NO_BRANCH
	jz	1f
	.else
	jz	2f
	.endif
1:	nop
2:	call	callee
	mov	pointer, %rax
	lfence
	call	*%rax
	mov	$1, %edi
	mov	table(,%rdi,8), %rax
	lfence
	jmp	*%rax
.Lfirst:
	call	callee
.Lsecond:
	mov	$60, %eax
	xor	%edi, %edi
	syscall
	ud2
	.size	_start, .-_start

	.type	callee, @function
callee:	return
	.size	callee, .-callee

	.section .rodata
	.p2align 3
	.ifdef	NO_CASE
table:	.quad	.Lfirst, .Lfirst
	.else
table:	.quad	.Lfirst, .Lsecond
	.endif

	.data
	.ifdef	NO_POINTER
pointer: .quad	0
	.else
pointer: .quad	callee
	.endif
