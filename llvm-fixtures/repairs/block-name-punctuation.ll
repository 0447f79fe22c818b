; A block's name can hold semicolons, colons and parentheses.
; RUN: mirfence llc --strict --verify-splice %s -o - | FileCheck %s
; CHECK: lfence
target triple = "x86_64-unknown-linux-gnu"
define i32 @f(ptr %p, i1 %c) {
  br i1 %c, label %"then (line 4)", label %"else; done"
"then (line 4)":
  %q = load ptr, ptr %p
  %v = load i32, ptr %q
  ret i32 %v
"else; done":
  br label %"x (y): z"
"x (y): z":
  %w = load volatile i32, ptr %p
  ret i32 0
}
