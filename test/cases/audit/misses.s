# Each function named miss_* has one open gadget.
.macro FN name
.globl \name
.type \name,@function
\name: lfence
.endm
.macro RETURN
pop %rcx; lfence; jmp *%rcx
.endm
.text
FN body
  push %rbx; pop %rbx; RETURN
FN miss_stack_tail_call          # a jump has no %rsp sink, and the callee trusts %rsp
  mov (%rdi),%rsp; jmp body
FN outer
.Linner:
  mov (%rdi),%rax; RETURN
FN miss_call_into_other_function # the call enters past outer's fence
  mov (%rdi),%rdi; call .Linner; RETURN
FN late_load
  pop %rcx; lfence; mov (%rdi),%rax; jmp *%rcx
FN miss_callee_loads_after_fence # the callee counts as "seen to fence"
  call late_load; mov (%rax),%rax; RETURN
FN miss_bit_offset
  mov (%rdi),%rax; bt %rax,(%rsi); RETURN
FN miss_segment_base
  mov (%rdi),%rax; wrgsbase %rax; mov %gs:0,%rax; RETURN
FN miss_enclu
  mov (%rdi),%rbx; mov $1,%eax; enclu; RETURN
