/* With -fno-plt both calls go through the thunk, to the C library. */
#include <string.h>
int f(char *d, const char *s, unsigned long n) { memcpy(d, s, n); return memcmp(d, s + 1, n) + 1; }
