/* Callees that the optimiser leaves as calls. `crowded` has more live values than there are registers. */
#define EIGHT(step, n) step(n##0) step(n##1) step(n##2) step(n##3) step(n##4) step(n##5) step(n##6) step(n##7)
#define ALL(step) EIGHT(step, 1) EIGHT(step, 2) EIGHT(step, 3) EIGHT(step, 4)
#define START(n) unsigned long v##n = x = x * x + n;
#define MIX(n) x = x * x + v##n, v##n ^= x;
#define STIR(n) x = x * x + n;

static unsigned long crowded(unsigned long x) {
  ALL(START) ALL(MIX) ALL(MIX) return x;
}

static unsigned long roomy(unsigned long x) {
  ALL(STIR) ALL(STIR) ALL(STIR) return x;
}

/* Each conversion passes through the stack, but spills nothing. */
#define CONVERT(n) x = x * x + (long)((long)x * 0.3L);

static unsigned long converts(unsigned long x) {
  EIGHT(CONVERT, 1) ALL(STIR) ALL(STIR) return x;
}

static struct node {
  struct node *next;
} *volatile first;

unsigned long only_calls(unsigned long x) {
  while (first) x = crowded(x) + roomy(x) + converts(x);
  return x;
}

/* The walk costs far more than the call. */
#define WALK(callee)                                              \
  while (first) {                                                 \
    for (struct node *each = first; each; each = each->next) x++; \
    x = callee(x);                                                \
  }

#ifndef NO_WALKS
unsigned long walks_then_crowded(unsigned long x) { WALK(crowded) return x; }
unsigned long walks_then_roomy(unsigned long x) { WALK(roomy) return x; }
unsigned long walks_then_converts(unsigned long x) { WALK(converts) return x; }
#endif
