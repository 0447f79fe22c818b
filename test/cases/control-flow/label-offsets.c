// A table of distances from a label that has inline assembly.
int vm(const unsigned char *pc, int **p) {
  static const int t[] = { &&a - &&a, &&b - &&a, &&c - &&a };
  int s = 0;
  goto *(&&a + t[*pc++]);
a: __asm__ volatile("pause" ::: "memory"); s += **p; goto *(&&a + t[*pc++]);
b: s += p[s][1]; goto *(&&a + t[*pc++]);
c: return s;
}
