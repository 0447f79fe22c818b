; harden also takes MIR from where LLVM's pass runs, frame indices and pseudos included.
; RUN: llc -stop-before=x86-lvi-load %s -o - | mirfence harden | llc -x mir -start-after=x86-lvi-load | FileCheck %s
target triple = "x86_64-unknown-linux-gnu"

define i64 @chase(ptr %slot) nounwind {
  %pointer = load ptr, ptr %slot
  %value = load i64, ptr %pointer
  ret i64 %value
}

; CHECK: lfence
; CHECK-NEXT: movq (%rdi), %rax
; CHECK-NEXT: lfence
; CHECK-NEXT: movq (%rax), %rax
