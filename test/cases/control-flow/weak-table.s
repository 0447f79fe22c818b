# With OTHER, a table that replaces the weak one, and whose function reads %ecx. It exits with 7.
	.text
.ifndef OTHER
	.globl main
	.type main,@function
main:	push %rax
	mov $7,%ecx
	xor %edi,%edi
	call dispatch
	pop %rdx
	ret
	.size main,.-main
	.type dispatch,@function
dispatch: lea ops(%rip),%rax
	jmp *(%rax,%rdi,8)
	.size dispatch,.-dispatch
	.type none,@function
none:	xor %ecx,%ecx
	mov %ecx,%eax
	ret
	.size none,.-none
	.section .data.rel.ro,"aw"
	.weak ops
ops:	.quad none
.else
real:	mov %ecx,%eax
	ret
	.section .data.rel.ro,"aw"
	.globl ops
ops:	.quad real
.endif
	.section .note.GNU-stack,"",@progbits
