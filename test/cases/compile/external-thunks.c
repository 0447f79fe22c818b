/* An indirect call, for retpolines and their external thunks. */
struct ops { int (*f)(int); };
int call(struct ops *p) { return p->f(1) + 1; }
