/* A call of a label in the same function brings no fresh arguments. */
void f(long *p) { __asm__ volatile("jmp 2f\n1: movq $0,(%0)\nret\n2: call 1b" :: "D"(p) : "memory"); }
