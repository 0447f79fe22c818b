// A hand-written unwind record with an advance of one byte, which the fences would overflow.
#include <cstdio>
asm(R"(
	.pushsection .text.chase,"ax",@progbits
	.globl	chase
	.type	chase, @function
chase:
.La:	pushq	%rbx
.Lb:	.rept	50
	movq	(%rdi), %rdi
	.endr
	call	*%rsi
	popq	%rbx
.Lc:	ret
.Ld:	.size	chase, .-chase
	.section .eh_frame,"a",@progbits
.Lcie:	.long	2f-1f
1:	.long	0
	.byte	1
	.asciz	"zR"
	.byte	1, 0x78, 16, 1, 0x1b, 0xc, 7, 8, 0x90, 1
	.balign	8
2:	.long	4f-3f
3:	.long	3b-.Lcie, .La-., .Ld-.La
	.byte	0
	.byte	2, .Lb-.La, 0xe, 16
	.byte	2, .Lc-.Lb, 0xe, 8
	.balign	8
4:	.popsection
)");
extern "C" void chase(void *, void (*)());
int main() {
  void *self = &self;
  try { chase(&self, [] { throw 1; }); } catch (int) { puts("caught"); }
}
