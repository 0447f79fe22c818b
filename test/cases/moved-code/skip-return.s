# A helper reports success by stepping its return address over the `jmp` that follows the call.
	.text
	.globl main
	.type main, @function
main:	lea cells(%rip), %rsi
	call check
	jmp .Lfailed
	xor %eax, %eax
	.rept 16
	mov (%rsi), %rdx
	add (%rsi,%rdx,8), %rax
	.endr
	ret
.Lfailed:
	mov $1, %eax
	ret
	.size main, . - main
	.type check, @function
check:	test %edi, %edi
	jz 1f
	addq $2, (%rsp)
1:	ret
	.size check, . - check
	.data
cells:	.quad 0
	.section .note.GNU-stack, "", @progbits
