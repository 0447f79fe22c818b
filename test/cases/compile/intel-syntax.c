/* Names that are registers in Intel's syntax. */
extern int r8(int);
int call(int x) { return r8(x) + 1; }
#ifdef LOUD
int flags;
int get(void) { return flags; }
#endif
