; Bitcode is named as such.
; RUN: llvm-as %s -o %t.bc
; RUN: %exits 2 mirfence harden %t.bc 2>&1 | FileCheck %s
target triple = "x86_64-unknown-linux-gnu"

define i64 @chase(ptr %slot) nounwind {
  %pointer = load ptr, ptr %slot
  %value = load i64, ptr %pointer
  ret i64 %value
}

; CHECK: error: the input is LLVM bitcode, not MIR; make MIR with
