/* One function for each thing that --tune does, and for what it must leave alone. */
#include <stdio.h>

#define STEP(x) ((x) = (x) * 31 + ((x) >> 7) + 11)
#define STEPS(x) (STEP(x), STEP(x), STEP(x), STEP(x), STEP(x), STEP(x), STEP(x), STEP(x))

/* Too large for the compiler to inline of its own accord. */
unsigned long scramble(const unsigned long *value) {
  unsigned long x = *value;
  return STEPS(x), STEPS(x), STEPS(x), x;
}

__attribute__((weak)) unsigned long replaceable(const unsigned long *value) {
  unsigned long x = *value + 1;
  return STEPS(x), STEPS(x), STEPS(x), x;
}

unsigned long inlines(int count) {
  unsigned long sum = 1;
  for (int i = 0; i < count; i++) sum += scramble(&sum) + replaceable(&sum);
  return sum;
}

static const unsigned char order[24] = {3, 1, 4, 0, 5, 2, 6, 7, 5, 3, 5, 0, 7, 1, 3, 2, 3, 6, 4, 6, 2, 6, 4, 3};

unsigned long unrolls(const unsigned long *words) {
  unsigned long x = 1;
  for (int i = 0; i < 24; i++) x += words[order[i]], STEPS(x);
  return x;
}

static const unsigned short limits[] = {1, 2, 4, 9, 17, 33, 70, 150, 300, 65535};

int searches(int value) {
  int i = 0;
  while (value > limits[i]) i++;
  return i;
}

/* More pointers than there are registers. */
#define EACH(f) f(0) f(1) f(2) f(3) f(4) f(5) f(6) f(7) f(8) f(9) f(10) f(11) f(12) f(13) f(14) f(15)
#define TAKE(n) long *p##n = rows[n];
#define USE(n) p##n[i] += sum, sum += *(volatile long *)&p##n[i] + n;

long spills(long **rows, long count) {
  EACH(TAKE)
  long sum = 0;
#pragma clang loop vectorize(disable) unroll(disable)
  for (long i = 0; i < count; i++) {
    EACH(USE)
    if (sum % 5 == 0) fflush(stdout);
  }
  return sum;
}

__attribute__((noinline, used)) static long bound(long *pointer) { return *pointer + 1; }
__attribute__((noinline)) long preemptible(long *pointer) { return *pointer + 2; }

long counter = 5;
static long own = 3;
long clean_caller(void) { return own = bound(&own) * preemptible(&own); }
long dirty_caller(long ***pointer) { return bound(**pointer) * 3; }

/* The code generator would rather branch than select a loaded value. */
long selects(const long *values, long count, long secret) {
  long sum = 0;
#pragma clang loop vectorize(disable) unroll(disable)
  for (long i = 0; i < count; i++) {
    long value = values[i];
    sum += secret & 1 ? value : sum;
    secret >>= 1;
  }
  return sum;
}

int main(void) {
  static long cells[16][40], *rows[16];
  static const unsigned long words[8] = {9, 8, 7, 6, 5, 4, 3, 2};
  long *pointer = &counter, **outer = &pointer;
  unsigned long (*volatile hidden)(const unsigned long *) = unrolls;
  long (*volatile spilling)(long **, long) = spills;
  int found = 0;
  for (int i = 0; i < 16; i++) rows[i] = cells[i];
  for (int i = 0; i < 400; i++) found += searches(i);
  printf("%lu %lu %d %ld\n", inlines(100), hidden(words), found, spilling(rows, 3));
  printf("%ld %ld %ld\n", clean_caller(), dirty_caller(&outer), selects(cells[3], 3, 0x5a5a));
}
