# Each load's value reaches an address only on the next trip, as in a cipher that is driven by tables.
	.text
	.globl	mix
	.type	mix, @function
mix:	movq	(%rdi), %rax
1:	movzbl	%al, %ecx
	shll	$6, %ecx
	movq	(%rsi,%rcx), %rax
	xorq	8(%rsi,%rcx), %rax
	xorq	16(%rsi,%rcx), %rax
	xorq	24(%rsi,%rcx), %rax
	xorq	32(%rsi,%rcx), %rax
	xorq	40(%rsi,%rcx), %rax
	xorq	48(%rsi,%rcx), %rax
	xorq	56(%rsi,%rcx), %rax
	decq	%rdx
	jnz	1b
	ret
	.size	mix, .-mix
	.section .note.GNU-stack, "", @progbits
