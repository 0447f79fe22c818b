; lvi-cfi turns a computed goto into a switch, and llc's verifier then rejects the targets.
; RUN: llc-19 -stop-after=x86-lvi-ret %s -o %t.mir
; RUN: not --crash llc-19 -start-after=x86-lvi-ret %t.mir -o /dev/null 2>&1 | FileCheck %s --check-prefix=FAULT
; RUN: mirfence harden %t.mir | llc-19 -x mir -start-after=x86-lvi-ret | FileCheck %s
target triple = "x86_64-unknown-linux-gnu"

@handlers = constant [2 x ptr] [ptr blockaddress(@run, %one), ptr blockaddress(@run, %two)]

define i32 @run(ptr %target) "target-features"="+lvi-cfi" {
entry:
  indirectbr ptr %target, [label %one, label %two]
one:
  call void @log()
  ret i32 1
two:
  ret i32 2
}

declare void @log()

; FAULT: Bad machine code
; CHECK-LABEL: run:
; CHECK: lfence
