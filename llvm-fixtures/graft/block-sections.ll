; A function that is split into sections stays split.
; RUN: mirfence llc -basic-block-sections=all %s -o - | FileCheck %s
target triple = "x86_64-unknown-linux-gnu"

declare void @log()

define void @maybe(i1 %wanted) nounwind {
  br i1 %wanted, label %yes, label %no
yes:
  call void @log()
  br label %no
no:
  ret void
}

; CHECK: lfence
; CHECK: maybe.__part.1:
