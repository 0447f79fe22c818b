; The nomerge flag is printed but not parsed.
; RUN: llc-14 -stop-after=x86-lvi-ret %s -o %t.mir
; RUN: not llc-14 -start-after=x86-lvi-ret %t.mir -o /dev/null 2>&1 | FileCheck %s --check-prefix=FAULT
; RUN: mirfence harden %t.mir | llc-14 -x mir -start-after=x86-lvi-ret | FileCheck %s
target triple = "x86_64-unknown-linux-gnu"

declare void @log()

define void @report() {
  call void @log() nomerge
  ret void
}

; FAULT: unknown machine instruction name
; CHECK: callq log
