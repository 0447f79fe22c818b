/* A naked function, top-level assembly, and inline assembly that switches sections. Prints "7 8 3". */
#include <stdio.h>

__asm__(".text\n.globl seven\n.type seven,@function\nseven: movl $7, %eax\nret\n.size seven, .-seven");
int seven(void);

__attribute__((naked, noinline)) int eight(void) { __asm__("movl $8, %eax\nret"); }

__attribute__((noinline)) int count_down(int **start) {
  int left = **start, steps = 0;
  __asm__ volatile(".pushsection .text.unused,\"ax\"\nnop\n.popsection\n.p2align 4\n1: incl %1\ndecl %0\njnz 1b" : "+r"(left), "+r"(steps) : : "cc");
  return steps;
}

int main(void) {
  int three = 3, *pointer = &three;
  printf("%d %d %d\n", seven(), eight(), count_down(&pointer));
}
