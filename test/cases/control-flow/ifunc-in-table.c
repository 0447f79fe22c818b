// A table holds an ifunc, whose resolver overwrites a register that the function itself reads. It prints 14.
#include <cpuid.h>
#include <stdio.h>
typedef long fn(long, long, long, long);
static long fast(long a, long b, long c, long d) { return a + b + c + d; }
static long slow(long a, long b, long c, long d) { return d + c + b + a; }
static fn *pick(void) { unsigned a, b, c, d; __cpuid(1, a, b, c, d); return c & bit_AVX ? fast : slow; }
static fn sum __attribute__((ifunc("pick")));
static long first(long a, long b, long c, long d) { return a / b; }
static fn *const ops[] = { sum, first };
__attribute__((noipa)) long run(long a, long b, long c, long d) { return ops[a & 1](a, b, c, d); }
int main(void) { printf("%ld\n", run(2, 3, 4, 5)); }
