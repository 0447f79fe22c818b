# The mask decodes as `int3`, like padding, but it is read and has to stay aligned.
.text
.globl main
.type main, @function
main:   mov (%rsi), %rax
        mov (%rax), %rax
        movdqa .Lmask(%rip), %xmm0
        xor %eax, %eax
        ret
.size main, .-main
.balign 16
.Lmask: .quad 0xcccccccccccccccc, 0xcccccccccccccccc
.section .note.GNU-stack,"",@progbits
