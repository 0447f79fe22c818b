/* Loads that --tune may do early or not again, and those that it must leave. Each object ends at an unmapped page. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#define APART __attribute__((noinline))

struct node { long kind, left, right, last; };

APART long gathers(const struct node *n, long limit) {
  if (n->kind + n->last < limit) return 1;
  if (n->left < limit) return puts("left");
  if (n->right < limit) return putchar('r');
  return 0;
}

/* Only `kind` is sure to be there. */
APART long stops_short(const struct node *n, long limit) {
  if (n->kind < limit) return 1;
  if (n->left < limit) return puts("left");
  return 0;
}

APART long is_volatile(const volatile struct node *n, long limit) {
  if (n->kind + n->last < limit) return 1;
  if (n->left < limit) return puts("left");
  if (n->right < limit) return putchar('r');
  return 0;
}

struct wide { long first; char before[4096]; long middle; char after[8192]; long last; };

/* The page between the two ends may be a hole. */
APART long spans_pages(const struct wide *w, long limit) {
  if (w->first + w->last < limit) return 1;
  return w->middle < limit ? puts("middle") : 0;
}

APART long unmaps(struct node *n, const long *other, void (*release)(void *)) {
  long sum = n->kind + n->last;
  release(n);
  if (*other < sum) return 1;
  return n->left < sum ? puts("left") : 0;
}

struct canvas { unsigned char *pixels; long width, step; };

/* A store of a char may change any field. */
APART void versions(struct canvas *c) {
#pragma clang loop vectorize(disable) unroll(disable)
  for (long x = 0; x < c->width; x += c->step) c->pixels[x] = 3;
}

/* One cell holds a long and then a float. */
APART void retypes(void *cell, long *as_long, float *as_float, char *bytes, float *results, float *other, long count) {
#pragma clang loop vectorize(disable) unroll(disable)
  for (long i = 0; i < count; i++) {
    *as_long = i;
    if (*(long *)cell > 1000) break;
    *as_float = 1.5f;
    bytes[i] = 1;
    float *from = cell;
    if (i >= count - 1) from = other, results[count] = 0;
    results[i] = *from;
  }
}

static volatile sig_atomic_t is_ready;
struct node mail = {1};
static void deliver(int signal) { mail.left = 14, is_ready = 1; }

/* A handler writes `left` during the wait. */
APART long waits(struct node *n) {
  n->last = 1;
  if (n->kind) while (!is_ready) {}
  return n->left ? n->left * 3 + is_ready : puts("early");
}

static const unsigned long powers[8] = {1, 7, 49, 343, 2401, 16807, 117649, 823543};

APART int searches_from(unsigned long value, int isLarge) {
  unsigned i = isLarge ? 4 : 1;
#pragma clang loop unroll(disable)
  while (value >= powers[i])
    if (++i == 8) return -1;
  return i;
}

static char *pages(int count) { return mmap(0, 4096 * count, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0); }
static void unmap(void *page) { mprotect(page, 4096, PROT_NONE); }

int main(void) {
  for (long bits = 0; bits < 16; bits++) {
    struct node n = {bits & 1, bits & 2, bits & 4, bits & 8};
    printf("%ld ", gathers(&n, 1));
    printf("%ld\n", is_volatile(&n, 1));
  }

  char *memory = pages(4);
  unmap(memory + 4096);
  long limit = 5;
  printf("%ld ", stops_short((struct node *)(memory + 4096 - sizeof(long)), limit));
  printf("%ld ", spans_pages((struct wide *)memory, limit));
  limit = -1;
  printf("%ld\n", unmaps((struct node *)memory, &limit, unmap));

  /* The stores run over the low bytes of the width, or of the step. */
  for (int start = 8; start < 24; start += 8) {
    struct { struct canvas c; unsigned char rest[64]; } all = {{0, 40, 1}};
    all.c.pixels = (unsigned char *)&all + start;
    all.c.step = start == 8 ? 16 : 8;
    versions(&all.c);
    int sum = 0;
    for (int i = 0; i < 64; i++) sum = sum * 3 % 1000 + all.rest[i];
    printf("%ld %ld %d\n", all.c.width, all.c.step, sum);
  }

  void *cell = malloc(8);
  float results[5], other = 9;
  void (*volatile retyping)(void *, long *, float *, char *, float *, float *, long) = retypes;
  retyping(cell, cell, cell, malloc(4), results, &other, 4);
  printf("%g %g %g %g\n", results[0], results[1], results[2], results[3]);

  signal(SIGALRM, deliver);
  ualarm(20000, 0);
  printf("%ld\n", waits(&mail));

  for (unsigned long value = 1; value < 3000000; value *= 3) printf("%d %d ", searches_from(value, 0), searches_from(value, 1));
}
