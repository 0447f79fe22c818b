/* With a section for each symbol, LLVM 22 prints an alias after the last function. */
static int dummy;
extern int used __attribute__((weak, alias("dummy")));
int f(int **p) { return **p + used; }
extern __typeof(f) g __attribute__((weak, alias("f")));
