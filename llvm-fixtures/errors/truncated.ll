; llc's output is refused when its end is missing.
; RUN: llc -stop-after=x86-lvi-ret %s -o %t.mir
; RUN: head -n -3 %t.mir | %exits 2 mirfence harden 2>&1 | FileCheck %s
target triple = "x86_64-unknown-linux-gnu"

define i64 @chase(ptr %slot) nounwind {
  %pointer = load ptr, ptr %slot
  %value = load i64, ptr %pointer
  ret i64 %value
}

; CHECK: <stdin>:{{[0-9]+}}: error: the file is truncated
