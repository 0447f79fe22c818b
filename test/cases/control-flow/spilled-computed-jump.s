# A jump into steps of a fixed size, whose target goes through memory.
	.text
	.globl main
	.type main,@function
main:	lea list(%rip),%rax
	lea .Lend(%rip),%rcx
	lea (%rdi,%rdi,2),%rdx		# argc steps of 3 bytes
	add %rdx,%rdx
	sub %rdx,%rcx			# 2*argc steps from the end
	mov %rcx,-8(%rsp)
	mov -8(%rsp),%rcx
	jmp *%rcx
.Lall:	mov (%rax),%rax
	mov (%rax),%rax
	mov (%rax),%rax
	mov (%rax),%rax
.Lend:	nop
	mov 8(%rax),%eax
	ret
	.size main,.-main
	.globl all
	.type all,@function
all:	mov %rdi,%rax
	jmp .Lall
	.size all,.-all
	.data
list:	.quad 1f,10
1:	.quad 1f,11
1:	.quad 1f,12
1:	.quad 1f,13
1:	.quad 0,14
	.section .note.GNU-stack,"",@progbits
