/* The code after hlt is no new entry. */
int f(int *p, int c) { if (c) { __asm__ volatile("hlt" ::: "memory"); p[1] = 2; } return *p; }
