; With debug information, check gives the source line.
; RUN: llc -mattr=+lvi-cfi -stop-after=x86-lvi-ret %s -o - | %exits 1 mirfence check | FileCheck %s
target triple = "x86_64-unknown-linux-gnu"

define i64 @walk(ptr %slot) !dbg !3 {
  %pointer = load ptr, ptr %slot, !dbg !DILocation(line: 2, column: 15, scope: !3)
  %value = load i64, ptr %pointer, !dbg !DILocation(line: 3, column: 10, scope: !3)
  ret i64 %value
}

!llvm.dbg.cu = !{!0}
!llvm.module.flags = !{!2}
!0 = distinct !DICompileUnit(language: DW_LANG_C99, file: !1, emissionKind: FullDebug)
!1 = !DIFile(filename: "walk.c", directory: "/src")
!2 = !{i32 2, !"Debug Info Version", i32 3}
!3 = distinct !DISubprogram(name: "walk", file: !1, line: 1, type: !DISubroutineType(types: !{}), spFlags: DISPFlagDefinition, unit: !0)

; CHECK: a loaded value reaches a memory address
; CHECK-NEXT: source: {{.*}}walk.c:2:15)
; CHECK-NEXT: sink (address): {{.*}}walk.c:3:10)
