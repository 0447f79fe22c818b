// A handler of SIGSEGV throws from a branch whose operand faults. The program prints how far %rsp is from where the
// landing pad expects it. With -DLIB this is the code to harden, and without it the driver.
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

struct Ops {
  long (*run)(long);
  long (*run_many)(long, long, long, long, long, long, long, long);
};
long guarded(Ops *ops);
void moved(long by);

#ifdef LIB
#define SP(x) __asm__ volatile("mov %%rsp,%0" : "=r"(x))

long guarded(Ops *ops) {
  long before, after;
  SP(before);
  try {
#ifdef PUSHES_ARGUMENTS
    return ops->run_many(1, 2, 3, 4, 5, 6, 7, 8) + 1;
#else
    return ops->run(1) + 1;
#endif
  } catch (int) {
    SP(after);
    moved(after - before);
  }
  return 0;
}
#else
void moved(long by) {
  printf("%ld", by);
  fflush(stdout);
  _Exit(0);
}

int main() {
  signal(SIGSEGV, [](int) { throw 2; });
  return guarded(nullptr);
}
#endif
