; MIR that llc would resume without its exception tables is refused.
; RUN: llc -stop-after=x86-lvi-ret %s -o %t.mir
; RUN: rm -f %t.out
; RUN: %exits 2 mirfence harden %t.mir -o %t.out 2>&1 | FileCheck %s
; RUN: not ls %t.out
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

; CHECK: error: llc cannot resume this MIR correctly: function 'guarded' has a landing pad{{.*}}'mirfence llc'
