; The large code model's base label is named for a function number that changes on resuming.
; RUN: llc -code-model=large -relocation-model=pic -stop-after=x86-lvi-ret %s -o %t.mir
; RUN: llc -code-model=large -relocation-model=pic -start-after=x86-lvi-ret %t.mir -o - | FileCheck %s --check-prefix=FAULT
; RUN: mirfence harden %t.mir | llc -code-model=large -relocation-model=pic -x mir -start-after=x86-lvi-ret | FileCheck %s
target triple = "x86_64-unknown-linux-gnu"

@counter = external global i64

define available_externally void @elsewhere() {
  ret void
}

define void @call(ptr %target) "target-features"="+lvi-cfi" {
  call void %target()
  ret void
}

define i64 @read() {
  %value = load i64, ptr @counter
  ret i64 %value
}

; FAULT: .L2$pb:
; FAULT: $_GLOBAL_OFFSET_TABLE_-.L1$pb
; CHECK-LABEL: read:
; CHECK: [[BASE:\.L[0-9]+\$pb]]:
; CHECK: $_GLOBAL_OFFSET_TABLE_-[[BASE]]
