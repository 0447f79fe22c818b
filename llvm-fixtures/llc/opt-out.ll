; A function that turns hardening off is hardened all the same, and that is said.
; RUN: mirfence llc --strict %s -o - 2>&1 | FileCheck %s
target triple = "x86_64-unknown-linux-gnu"

define i64 @load(ptr %pointer) "target-features"="-lvi-cfi,-lvi-load-hardening" {
  %value = load i64, ptr %pointer
  ret i64 %value
}

; CHECK: warning: function 'load' turns LVI hardening off {{.*}} [opt-out-ignored]
; CHECK: lfence
; CHECK-NEXT: movq (%rdi), %rax
; CHECK-NOT: retq
