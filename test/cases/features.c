/* One function for each construct that needs its own code generation. Prints a checksum of them all. */
#include <alloca.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>

#define KEEP __attribute__((noinline))

int table[64];
int *cursor = table;
_Thread_local int *thread_cursor;
static _Thread_local int thread_count;

KEEP int thread_locals(void) {
  thread_cursor = cursor + 3;
  return thread_count++ + *(int *volatile)thread_cursor;
}

KEEP int computed_goto(const unsigned char *code) {
  static void *const handlers[] = {&&add, &&twice, &&done};
  int value = 1;
  goto *handlers[*code++];
add:
  value += table[*code++];
  goto *handlers[*code++];
twice:
  value *= 2;
  goto *handlers[*code++];
done:
  return value;
}

KEEP int jump_table(const int *op) {
  switch (*op) {
  case 0: return table[op[1]];
  case 1: return op[2] * 3;
  case 2: return thread_locals();
  case 3: return op[op[1] & 3];
  case 4: return 17;
  case 5: return *cursor - 1;
  default: return -1;
  }
}

static jmp_buf escape;
KEEP void leave(int **code) { longjmp(escape, **code + 5); }
KEEP int nonlocal_jump(void) {
  int code = setjmp(escape);
  if (code == 0) leave(&cursor);
  return table[code & 63];
}

KEEP int dynamic_stack(const int *size) {
  char *bytes = alloca(*size + 5000);
  _Alignas(64) int aligned[*size + 1];
  memset(bytes, 1, *size + 5000);
  for (int i = 0; i <= *size; i++) aligned[i] = table[i & 63];
  return ((volatile char *)bytes)[*size] + ((volatile int *)aligned)[*size];
}

KEEP int variadic(int count, ...) {
  va_list args;
  double sum = 0;
  va_start(args, count);
  while (count--) sum += *va_arg(args, int *) + va_arg(args, double);
  va_end(args);
  return sum;
}

KEEP int atomics(atomic_int *counter, _Atomic(int *) *slot) {
  int expected = atomic_fetch_add(counter, 2) + 2;
  atomic_compare_exchange_strong(counter, &expected, 9);
  atomic_thread_fence(memory_order_seq_cst);
  atomic_signal_fence(memory_order_seq_cst);
  return table[atomic_fetch_or(counter, 1) & 63] + *atomic_exchange(slot, table + 5);
}

KEEP int extended(const long double *x, const long double *y) {
  long double larger = *x > *y ? *x : *y;
  return table[(int)(larger * 2.5L - __builtin_fabsl(*y)) & 63] + (larger != larger) + (unsigned long)larger;
}

KEEP int floating(const int *count, const float *scale) {
  double product = (double)*count * *scale;
  return product > 3 ? table[(int)-product & 63] : (int)__builtin_copysign(product, *scale);
}

KEEP void gather_scatter(int *restrict out, const int *restrict in, const int *restrict order, int count) {
  for (int i = 0; i < count; i++) out[order[i]] = in[order[count - 1 - i]] * 3 + (in[i] > 9 ? in[i] : 0);
}

struct big { long word[40]; };
KEEP long by_value(struct big value) { return value.word[value.word[0]]; }
KEEP long wide(const unsigned __int128 *x, struct big **big) { return (long)(*x * *x >> 70) + by_value(**big); }

KEEP int bits(const unsigned *x) { return table[__builtin_ctz(*x | 64)] + table[__builtin_clz(*x | 1)] + __builtin_popcount(*x); }

KEEP int tail(int (**callback)(const int *), const int *op) { return *op < 0 ? 0 : (*callback)(op); }

int main(void) {
  static const unsigned char program[] = {0, 7, 1, 0, 9, 2};
  static int order[64], out[64];
  static struct big big = {{3, 1, 4, 15}};
  struct big *big_pointer = &big;
  int (*callback)(const int *) = jump_table;
  atomic_int counter = 4;
  _Atomic(int *) slot = table + 2;
  unsigned long sum = 0;
  for (int i = 0; i < 64; i++) table[i] = i * i % 31, order[i] = i * 5 % 64;
  gather_scatter(out, table, order, 64);
  for (int i = 0; i < 64; i++) sum = sum * 3 + out[i];
  for (int op = 0; op < 7; op++) sum = sum * 31 + tail(&callback, (int[]){op, 2, 3, 4});
  sum = sum * 31 + computed_goto(program);
  sum = sum * 31 + nonlocal_jump();
  sum = sum * 31 + dynamic_stack(table + 4);
  sum = sum * 31 + variadic(2, table + 3, 1.5, table + 4, 2.5);
  sum = sum * 31 + atomics(&counter, &slot);
  sum = sum * 31 + extended(&(long double){4.5L}, &(long double){-2}) + floating(table + 3, &(float){1.5f});
  sum = sum * 31 + wide(&(unsigned __int128){(unsigned __int128)77 << 50}, &big_pointer) + bits(&(unsigned){4096});
  printf("%lu\n", sum);
}
