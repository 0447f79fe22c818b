/* The other file works out an offset from `origin` once the program is linked. Build the library with -DLIB. */
void origin(void);
long call_at(long offset, long x);
#ifdef LIB
long call_at(long offset, long x) { return 1 + ((long (*)(long))((char *)origin + offset))(x); }
void origin(void) {}
#else
static long twice(long x) { return 2 * x; }
int main(void) { return call_at((char *)twice - (char *)origin, 20) != 41; }
#endif
