# A jump through memory while there is no stack. It exits with 7.
	.text
	.globl main
	.type main,@function
main:	mov %rsp,saved(%rip)
	xor %esp,%esp			# no usable stack yet, as on entry to an enclave
	jmp *next(%rip)
	.size main,.-main
	.type resume,@function
resume:	mov saved(%rip),%rsp
	mov $7,%eax
	ret
	.data
next:	.quad resume
saved:	.quad 0
