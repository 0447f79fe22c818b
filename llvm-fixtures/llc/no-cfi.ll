; --no-cfi leaves the return as it is, and says that it is unprotected.
; RUN: mirfence llc --no-cfi %s -o - 2> %t.err | FileCheck %s
; RUN: FileCheck %s --check-prefix=WARN < %t.err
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
; CHECK-NEXT: retq
; WARN: warning: {{.*}} [load-and-branch]
