; The graft keeps the exception table, and fences the handler.
; RUN: mirfence llc --verify-splice %s -o - | FileCheck %s
target triple = "x86_64-unknown-linux-gnu"

declare void @fail()
declare i32 @__gxx_personality_v0(...)

define i64 @guarded(ptr %slot) personality ptr @__gxx_personality_v0 {
  invoke void @fail() to label %done unwind label %pad
done:
  ret i64 0
pad:
  landingpad { ptr, i32 } catch ptr null
  %pointer = load ptr, ptr %slot
  %value = load i64, ptr %pointer
  ret i64 %value
}

; CHECK: .cfi_lsda
; CHECK: movq (%rbx), %rax
; CHECK-NEXT: lfence
; CHECK-NEXT: movq (%rax), %rax
; CHECK: GCC_except_table0:
