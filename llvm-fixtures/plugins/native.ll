; The example C plugin loads under our flag and LLVM's, and in LLVM itself.
; RUN: cc -shared -fPIC -Wall -Werror %examples/plugin.c -o %t.so
; RUN: mirfence llc --plugin %t.so %s -o - 2>&1 | FileCheck %s --implicit-check-not=warning
; RUN: mirfence llc -x86-lvi-load-opt-plugin=%t.so %s --report - -o /dev/null | FileCheck %s --check-prefix=NAME
; RUN: llc -mattr=+lvi-load-hardening -x86-lvi-load-opt-plugin=%t.so %s -o - | FileCheck %s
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
; NAME: "strategy": "{{.*}}.so"
