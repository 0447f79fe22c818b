// 400 jumps through one table of 400 labels.
#define TEN(m, p) m(p##0) m(p##1) m(p##2) m(p##3) m(p##4) m(p##5) m(p##6) m(p##7) m(p##8) m(p##9)
#define HUNDRED(m, p) TEN(m, p##0) TEN(m, p##1) TEN(m, p##2) TEN(m, p##3) TEN(m, p##4) TEN(m, p##5) TEN(m, p##6) TEN(m, p##7) TEN(m, p##8) TEN(m, p##9)
#define ALL(m) HUNDRED(m, 1) HUNDRED(m, 2) HUNDRED(m, 3) HUNDRED(m, 4)
#define ENTRY(n) &&op##n,
#define HANDLER(n) op##n: sp[n % 7] += sp[n % 5] * n; goto *ops[*pc++];
long run(const unsigned short *pc, long *sp) {
  static const void *const ops[] = { ALL(ENTRY) &&end };
  goto *ops[*pc++];
  ALL(HANDLER)
end: return *sp;
}
