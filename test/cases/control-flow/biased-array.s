# weight-4 points into the table, ahead of the case that has the gadget.
	.text
	.globl pick, weights
	.type pick,@function
pick:	lfence
	lea .Ltable(%rip),%rdx
	movslq (%rdx,%rdi,4),%rax
	add %rdx,%rax
	lfence
	mov (%rsi),%rcx			# source
	jmp *%rax
.Lcase0:
	lea weight(%rip),%rcx
.Lcase1:
	mov (%rcx),%eax			# sink, by case 1
	shlq $0,(%rsp)
	lfence
	ret
	.size pick,.-pick
	.type weights,@function
weights:
	lea weight-4(%rip),%rax		# a one-based view of the array
	shlq $0,(%rsp)
	lfence
	ret
	.size weights,.-weights
	.section .rodata
.Ltable: .long .Lcase0-.Ltable, .Lcase1-.Ltable
weight:	.long 10, 20, 30
