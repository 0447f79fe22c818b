; llc's own errors are passed through.
; RUN: %exits 2 mirfence llc %s -o - 2>&1 | FileCheck %s
target triple = "x86_64-unknown-linux-gnu"

define i32 @broken() {
  ret i32 %missing
}

; CHECK: llc-diagnostic.ll:6:11: error: use of undefined value '%missing'
; CHECK: error: llc{{.*}} failed with exit code 1
