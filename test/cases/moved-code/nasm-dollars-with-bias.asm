; The operand counts from the start of the section, with a bias of -6. Build the table with -DTABLE.
section .note.GNU-stack noalloc noexec nowrite progbits
%ifdef TABLE
section .rodata
global table
table: db "abcdefghijklmnopqrstuvwxyz"
%else
section .text
extern table
global main:function (main.end-main)
main:   mov rax, [rsi]
        mov rax, [rax]
        lea r8, [rel $$]
        mov edx, 16
        xor eax, eax
        cmp byte [r8+rdx+table-6-$$], 'k'
        setne al
        ret
.end:
%endif
