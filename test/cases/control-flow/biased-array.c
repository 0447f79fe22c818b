// weight-32 points into the switch's table, and every argument is live across the jump. It prints 20 42.
#include <stdio.h>
static const long weight[] = { 10, 20, 30 };   /* for sizes 4 to 6 */
__attribute__((noipa)) long weigh(long size) { return weight[size - 4]; }
__attribute__((noipa)) int show(int op, long a, long b, long c, long d, long e) {
  switch (op) {
  case 0: return printf("%d %d %d %d\n", 0, 0, 0, 0) + 1;
  case 1: return printf("%d %d %d %d\n", 1, 1, 1, 1) + 2;
  case 2: return a + b;
  case 3: return b * c;
  case 4: return d - a;
  case 5: return d * e;
  }
  return -1;
}
int main(void) { printf("%ld %d\n", weigh(5), show(5, 1, 2, 3, 6, 7)); }
