/* The ways in which C takes the address of a label or of a function, all in one section. */
#include <stdio.h>

#define NOINLINE __attribute__((noinline))

static __thread int own = 3;
static void *buffer[5];

NOINLINE static void nothing(void) { __asm__ volatile(""); }
NOINLINE static int add_own(int x) { return x + own; }
NOINLINE static void jump_back(void) { __builtin_longjmp(buffer, 1); }

NOINLINE static int jumps_back(int x) {
  if (__builtin_setjmp(buffer)) return x + 1;
  jump_back();
  return 0;
}

/* Each label but the first is also fallen into. */
NOINLINE static int by_table(const unsigned char *op, const int *cells) {
  static void *labels[] = {&&first, &&second, &&done};
  int sum = 0;
  goto *labels[*op++];
first:
  sum += cells[0];
second:
  sum += cells[1];
  goto *labels[*op++];
done:
  return sum;
}

/* Direct threading, in which the base of the differences is also a return address. */
NOINLINE static int threaded(const unsigned char *ops, int count, const int *cells) {
  static const int offsets[] = {&&increment - &&increment, &&twice - &&increment, &&done - &&increment};
  void *code[16], **next = code;
  for (int i = 0; i < count; i++) code[i] = &&increment + offsets[ops[i]];
  register int sum = code[1] == &&twice;
  nothing();
increment:
  sum++;
  goto **next++;
twice:
  sum = 2 * sum + cells[sum & 1];
  goto **next++;
done:
  return sum;
}

int main(void) {
  static const unsigned char ops[] = {0, 1, 0, 1, 2};
  const int cells[] = {2, 5};
  void (*volatile call)(void) = nothing;
  int (*volatile add)(int) = add_own;
  call();
  printf("%d %d %d %d\n", add(1), jumps_back(4), by_table(ops, cells), threaded(ops, 5, cells));
  return 0;
}
