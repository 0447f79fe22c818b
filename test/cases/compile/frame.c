/* A function with a frame and a call. */
int ext(int *);
int f(int *p) { int a[4] = { *p }; return ext(a) + 1; }
