# A call gives back another table in %rsi. It exits with 7.
	.text
	.globl main
	.type main,@function
main:	lea .Lfirst(%rip),%rsi
	call choose		# local convention: the table comes back in %rsi
	mov $7,%ecx
	xor %edi,%edi
	jmp *(%rsi,%rdi,8)
.La:	mov $1,%ecx
.Lb:	mov %ecx,%eax
	ret
	.size main,.-main
	.type choose,@function
choose:	lea .Lsecond(%rip),%rsi
	ret
	.size choose,.-choose
	.section .data.rel.ro,"aw"
.Lfirst: .quad .La
	.data
.Lsecond: .quad .Lb
	.section .note.GNU-stack,"",@progbits
