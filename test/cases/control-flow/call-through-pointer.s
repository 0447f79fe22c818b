# handler trusts its argument, which dispatch loads and passes through a pointer.
	.text
	.globl dispatch
	.type dispatch,@function
dispatch:
	lea handler(%rip),%rax
	mov (%rdi),%rdi
	call *%rax
	shlq $0,(%rsp)
	lfence
	ret
	.size dispatch,.-dispatch
	.type handler,@function
handler:
	mov (%rdi),%rax
	lfence
	shlq $0,(%rsp)
	lfence
	ret
	.size handler,.-handler
