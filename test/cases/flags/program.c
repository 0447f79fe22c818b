// A little of everything that an option can change: tables, pointers, frames, thread-local and large data, and arithmetic.
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define APART __attribute__((noinline))

struct node {
  struct node *next;
  unsigned values[12];
};

_Thread_local unsigned calls = 3;
unsigned char large[100000];
static jmp_buf escape;

static unsigned twice(unsigned value) { return 2 * value + calls++; }
static unsigned square(unsigned value) { return value * value; }
unsigned (*operations[])(unsigned) = {twice, square};

APART unsigned choose(unsigned which, unsigned value) {
  switch (which % 7) {
  case 0: return value + large[value % sizeof large];
  case 1: return value ^ 0x55;
  case 2: return operations[value & 1](value);
  case 3: return value / (which + 1);
  case 4: return (unsigned)(((unsigned __int128)value << 70) / ((unsigned __int128)which << 66 | 1));
  case 5: return __atomic_add_fetch(&calls, value, __ATOMIC_SEQ_CST);
  default: return (unsigned)(value % 1000 * 1.5);
  }
}

APART unsigned sum(int count, ...) {
  unsigned total = 0;
  va_list rest;
  va_start(rest, count);
  while (count-- > 0) total += va_arg(rest, unsigned);
  va_end(rest);
  return total;
}

APART unsigned digits(unsigned size, unsigned value) {
  char text[size], page[9000];
  snprintf(text, size, "%u", value);
  strcpy(page, text);
  return (unsigned)strlen(page) + (unsigned)page[0];
}

APART unsigned walk(const struct node *node) {
  if (!node) return 0;
  struct node copy = *node;
  unsigned total = 0;
  for (int index = 0; index < 12; index++) total += copy.values[index];
  return total + 3 * walk(copy.next);
}

static int compare(const void *one, const void *other) {
  return (*(const unsigned *)one > *(const unsigned *)other) - (*(const unsigned *)one < *(const unsigned *)other);
}

APART __attribute__((cold)) void leave(void) { longjmp(escape, 1); }

__attribute__((constructor)) static void fill(void) {
  for (unsigned index = 0; index < sizeof large; index++) large[index] = (unsigned char)(index % 251);
}

int main(void) {
  static struct node nodes[3];
  unsigned value = 1;
  for (unsigned index = 0; index < 36; index++) {
    nodes[index / 12].values[index % 12] = value = choose(index, value) + index;
    nodes[index / 12].next = index < 24 ? &nodes[index / 12 + 1] : NULL;
  }
  qsort(nodes[1].values, 12, sizeof(unsigned), compare);
  printf("%u %u %u\n", walk(nodes), sum(7, 1u, 2u, 3u, 4u, 5u, 6u, value), digits(calls % 8 + 16, nodes[1].values[5]));
  if (!setjmp(escape)) leave();
  puts("done");
  return 0;
}
