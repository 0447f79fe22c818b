; The text of inline assembly is hardened, with or without LLVM's flag for that.
; RUN: mirfence llc --strict %s -o - | FileCheck %s
; RUN: mirfence llc --strict -x86-experimental-lvi-inline-asm-hardening %s -o - | FileCheck %s
target triple = "x86_64-unknown-linux-gnu"

define void @chase() {
  call void asm sideeffect "movq (%rsp), %rax; movq (%rax), %rax", "~{rax}"()
  ret void
}

; CHECK: movq (%rsp), %rax
; CHECK-NEXT: lfence
; CHECK-NEXT: movq (%rax), %rax

; A fence that is written by hand counts, and cpuid needs none.
define i64 @fenced(ptr %slot) {
  call void asm sideeffect "lfence", ""()
  %pointer = load volatile ptr, ptr %slot
  call void asm sideeffect "lfence", ""()
  %id = call i32 asm sideeffect "cpuid", "={ax},{ax},~{bx},~{cx},~{dx}"(i32 0)
  %value = load volatile i64, ptr %pointer
  ret i64 %value
}

; CHECK-LABEL: fenced:
; CHECK-COUNT-2: lfence
; CHECK-NOT: lfence
; CHECK: popq %rcx
