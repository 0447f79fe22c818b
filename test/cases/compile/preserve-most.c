/* The return of note must keep every register that CONV preserves. Prints 15. */
#include <stdio.h>
#ifndef CONV
#define CONV preserve_most
#endif
volatile int hits;
__attribute__((noinline, CONV)) int note(void) { return ++hits; }
__attribute__((noinline)) long mix(long a, long b, long c, long d) { note(); return a ^ b ^ c ^ d; }
int main(void) { volatile long d = 8; long r = mix(1, 2, 4, d); printf("%ld\n", r); return r != 15; }
