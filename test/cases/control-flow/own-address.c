// Only step itself takes step's address.
typedef void fn(void *, long *);
static __attribute__((noinline)) void step(void *m, long *p) { ((fn **)m)[0] = step; ((long *)m)[1] += *p; }
static long state[2], one = 1, two = 2;
void *start(void) { step(state, &one); step(state, &two); return state; }
/* Called as run(*(fn **)start(), m, items). */
void run(fn *f, void *m, long **items) { f(m, items[0]); f(m, items[1]); f(m, items[2]); }
