// A computed goto whose targets nothing shows, with %r11 live. It prints 606.
#include <stdio.h>
__attribute__((noipa)) long run(void *const *ip, long a, long b, long c, long d, long e) {
  static void *const ops[] = { &&add, &&mul, &&halt };
  static void *const *volatile exported = ops;
  if (!ip) return (long)exported;
  long f = 6, g = 7, h = 8;
next: goto **ip++;
add: a += b; b += c; c += d; d += e; e += f; f += g; g += h; h += a; goto next;
mul: a *= h; goto next;
halt: return a + b + c + d + e + f + g + h;
}
int main(void) { void *const *o = (void *const *)run(0,0,0,0,0,0); void *p[] = { o[0], o[0], o[1], o[0], o[2] }; printf("%ld\n", run(p, 1, 2, 3, 4, 5)); }
