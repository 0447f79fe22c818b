# A function in a section that is not executable.
	.section .enclave_entry
	.globl f
	.type f,@function
f:	mov (%rdi),%rax
	mov (%rax),%rax
	ret
	.size f,.-f
