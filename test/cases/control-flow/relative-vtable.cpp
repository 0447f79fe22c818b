// With relative vtables, the entries are distances from a place that nothing names.
struct B { virtual int one(int *) = 0; virtual int get(int *) = 0; };
namespace { struct D final : B {
  int one(int *) override { return 1; }
  __attribute__((noinline)) int get(int *p) override { return *p; }
}; }
void *operator new(unsigned long, void *p) noexcept;
B *make(void *p) { return new (p) D; }
int api(D *d) { int x = 1; return d->get(&x) + 1; }
int api2(B *b) { return api((D *)b); }
