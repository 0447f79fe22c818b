; LLVM's spelling of --no-cbranch.
; RUN: mirfence llc %s -o - | FileCheck %s --check-prefix=FENCED
; RUN: mirfence llc -x86-lvi-load-no-cbranch %s -o - | FileCheck %s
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

; FENCED: lfence
; FENCED: je
; CHECK-NOT: lfence
; CHECK: je
