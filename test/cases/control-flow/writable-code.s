# A slot among the code that the program writes. It exits with 7.
	.section .patch,"awx"
	.globl main
	.type main,@function
main:	lea real(%rip),%rax
	mov %rax,slot(%rip)
	mov $7,%ecx
	jmp *slot(%rip)
	.size main,.-main
	.type none,@function
none:	xor %ecx,%ecx
	mov %ecx,%eax
	ret
	.type real,@function
real:	mov %ecx,%eax
	ret
	.type slot,@object
slot:	.quad none
	.section .note.GNU-stack,"",@progbits
