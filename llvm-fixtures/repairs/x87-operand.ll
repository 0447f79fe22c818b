; An x87 compare is printed without the top of the stack, which llc then demands.
; RUN: llc -stop-after=x86-lvi-ret %s -o %t.mir
; RUN: not llc -start-after=x86-lvi-ret %t.mir -o /dev/null 2>&1 | FileCheck %s --check-prefix=FAULT
; RUN: mirfence harden %t.mir | llc -x mir -start-after=x86-lvi-ret | FileCheck %s
target triple = "x86_64-unknown-linux-gnu"

define i1 @less(x86_fp80 %a, x86_fp80 %b) {
  %less = fcmp olt x86_fp80 %a, %b
  ret i1 %less
}

; FAULT: missing implicit register operand
; CHECK: fucompi
