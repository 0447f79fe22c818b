; A module without functions compiles.
; RUN: mirfence llc %s -o - | FileCheck %s
target triple = "x86_64-unknown-linux-gnu"

@answer = global i32 42

; CHECK: answer:
; CHECK-NEXT: .long 42
