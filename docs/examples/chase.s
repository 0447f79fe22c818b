# int chase(int **pointer) { return **pointer; }
	.text
	.globl	chase
	.type	chase, @function
chase:
	movq	(%rdi), %rax
	movl	(%rax), %eax
	ret
	.size	chase, .-chase
	.section .note.GNU-stack, "", @progbits
