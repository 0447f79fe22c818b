	.text
	.globl twice
	.type twice,@function
twice:
	mov (%rdi), %rax
	mov (%rax), %rax
	add %rax, %rax
	ret
	.size twice, .-twice
	.section .note.GNU-stack,"",@progbits
