; LLVM 14 to 19 return through %rcx, which this convention preserves.
; RUN: llc-19 -mattr=+lvi-cfi %s -o - | FileCheck %s --check-prefix=FAULT
; RUN: llc-19 -mattr=+lvi-cfi -stop-after=x86-lvi-ret %s -o - | mirfence harden --strict | llc-19 -x mir -start-after=x86-lvi-ret -o - | FileCheck %s
target triple = "x86_64-unknown-linux-gnu"

define preserve_mostcc i32 @one() {
  ret i32 1
}

; FAULT: popq %rcx
; CHECK: shlq $0, (%rsp)
; CHECK-NEXT: lfence
; CHECK-NEXT: retq
