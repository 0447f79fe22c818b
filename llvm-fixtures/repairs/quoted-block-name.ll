; A block's name is printed bare where it needs quotes.
; RUN: llc-19 -stop-after=x86-lvi-ret %s -o %t.mir
; RUN: not llc-19 -start-after=x86-lvi-ret %t.mir -o /dev/null 2>&1 | FileCheck %s --check-prefix=FAULT
; RUN: mirfence harden %t.mir | llc-19 -x mir -start-after=x86-lvi-ret | FileCheck %s
target triple = "x86_64-unknown-linux-gnu"

define i64 @first(ptr %pointer) {
"drop<T>, glue":
  %value = load i64, ptr %pointer
  ret i64 %value
}

; FAULT: error:
; CHECK: lfence
; CHECK-NEXT: movq (%rdi), %rax
