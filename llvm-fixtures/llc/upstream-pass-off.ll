; LLVM's own load hardening is turned off, so its fence on each load at -O0 is absent.
; RUN: mirfence llc -O0 %s -o - | FileCheck %s
target triple = "x86_64-unknown-linux-gnu"

define i64 @read() nounwind "target-features"="+lvi-load-hardening" {
  %value = load volatile i64, ptr inttoptr (i64 4096 to ptr)
  ret i64 %value
}

; CHECK-NOT: lfence
; CHECK: popq
