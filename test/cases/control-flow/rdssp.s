# Without a shadow stack, rdssp leaves its register alone. It exits with 7.
	.text
	.globl main
	.type main,@function
main:	push %rax
	mov $7,%r11d
	mov $7,%r10d
	xor %edi,%edi
	lea .Ltab(%rip),%rax
	jmp *(%rax,%rdi,8)
.La:	rdsspq %r11
	mov %r11d,%eax
	pop %rdx
	ret
	.size main,.-main
	.section .data.rel.ro,"aw"
.Ltab:	.quad .La
	.section .note.GNU-stack,"",@progbits
