; llc 19 cannot read a constant pool entry that is wholly zeroinitializer.
; RUN: llc-19 -stop-after=x86-lvi-ret %s -o %t.mir
; RUN: not llc-19 -start-after=x86-lvi-ret %t.mir -o /dev/null 2>&1 | FileCheck %s --check-prefix=FAULT
; RUN: mirfence harden %t.mir | llc-19 -x mir -start-after=x86-lvi-ret | FileCheck %s
target triple = "x86_64-unknown-linux-gnu"

define <4 x i32> @interleave(ptr %pointer) {
  %value = load <4 x i32>, ptr %pointer
  %first = shufflevector <4 x i32> %value, <4 x i32> zeroinitializer, <4 x i32> <i32 0, i32 4, i32 1, i32 5>
  %kept = call <4 x i32> asm sideeffect "", "=x,0,~{xmm1},~{xmm2},~{xmm3},~{xmm4},~{xmm5},~{xmm6},~{xmm7},~{xmm8},~{xmm9},~{xmm10},~{xmm11},~{xmm12},~{xmm13},~{xmm14},~{xmm15}"(<4 x i32> %first)
  %second = shufflevector <4 x i32> %kept, <4 x i32> zeroinitializer, <4 x i32> <i32 0, i32 4, i32 1, i32 5>
  ret <4 x i32> %second
}

; FAULT: expected a constant value
; CHECK: .LCPI0_0:
; CHECK-NEXT: .zero 16
