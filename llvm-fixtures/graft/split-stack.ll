; A split-stack function keeps its section notes.
; RUN: mirfence llc %s -o - | FileCheck %s
target triple = "x86_64-unknown-linux-gnu"

define i64 @chase(ptr %slot) "split-stack" {
  %pointer = load ptr, ptr %slot
  %value = load i64, ptr %pointer
  call void @log()
  ret i64 %value
}

declare void @log()

; CHECK: lfence
; CHECK: .note.GNU-split-stack
