; LLVM's three graph options. Only -dot also hardens.
; RUN: rm -rf %t && mkdir %t && cd %t
; RUN: mirfence llc -x86-lvi-load-dot-verify %s -o /dev/null | FileCheck %s --check-prefix=GRAPH
; RUN: mirfence llc -x86-lvi-load-dot-only %s -o - 2>&1 | FileCheck %s --check-prefix=ONLY
; RUN: FileCheck %s --check-prefix=GRAPH < lvi.chase.dot
; RUN: rm lvi.chase.dot
; RUN: mirfence llc -x86-lvi-load-dot %s -o - | FileCheck %s
; RUN: FileCheck %s --check-prefix=GRAPH < lvi.chase.dot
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
; GRAPH: digraph "Speculative gadgets for \"chase\" function"
; GRAPH: color = red, style = "dashed"
; ONLY: the output is not hardened
; ONLY-NOT: lfence
; ONLY: popq
