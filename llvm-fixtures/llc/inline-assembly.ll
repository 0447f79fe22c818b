; Inline assembly is reported, unless LLVM's assembler is asked to harden its text.
; RUN: %exits 1 mirfence llc --strict %s -o /dev/null 2>&1 | FileCheck %s --check-prefix=STRICT
; RUN: mirfence llc --strict -x86-experimental-lvi-inline-asm-hardening %s -o - | FileCheck %s
target triple = "x86_64-unknown-linux-gnu"

define void @chase() {
  call void asm sideeffect "movq (%rsp), %rax; movq (%rax), %rax", "~{rax}"()
  ret void
}

; STRICT: error: {{.*}} [inline-assembly]
; CHECK: movq (%rsp), %rax
; CHECK-NEXT: lfence
; CHECK-NEXT: movq (%rax), %rax
