; A function's name is cut short at a byte that is not UTF-8.
; RUN: llc -stop-after=x86-lvi-ret %s -o %t.mir
; RUN: not llc -start-after=x86-lvi-ret %t.mir -o /dev/null 2>&1 | FileCheck %s --check-prefix=FAULT
; RUN: mirfence harden %t.mir | llc -x mir -start-after=x86-lvi-ret | FileCheck %s
target triple = "x86_64-unknown-linux-gnu"

define i64 @"caf\E9s"(ptr %pointer) {
  %value = load i64, ptr %pointer
  ret i64 %value
}

; FAULT: isn't defined in the provided LLVM IR
; CHECK: lfence
; CHECK-NEXT: movq (%rdi), %rax
