// With an external return thunk, fetch must fence its own result.
__attribute__((noinline)) static int *fetch(int **p) { return *p; }
int use(int **p) { return *fetch(p) + 1; }
