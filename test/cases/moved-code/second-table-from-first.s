# The second table is reached from the first, across a function.
.text
.balign 8
first: .quad 1, 2, 3
.globl main
.type main, @function
main:   mov (%rsi), %rax
        mov (%rax), %rax
        lea first(%rip), %rcx
        lea (%rcx,%rdi,8), %rcx
        xor %eax, %eax
        cmpq $200, second-first(%rcx)
        setne %al
        ret
.size main, .-main
.balign 8
second: .quad 100, 200, 300
.section .note.GNU-stack,"",@progbits
