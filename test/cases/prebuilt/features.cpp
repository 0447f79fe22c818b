// What an object holds besides its code: each part prints something that a wrong rewrite would change.
#include <cstdint>
#include <cstdio>
#include <execinfo.h>

thread_local int shared = 30;
static thread_local int own = 5;
int order;
extern "C" int absent() __attribute__((weak));

__attribute__((constructor(200))) static void second() { order = 10 * order + 2; }
__attribute__((constructor(150))) static void first() { order = 10 * order + 1; }

static int chosen(int **cell) { return **cell + 1; }
extern "C" void *choose() { return reinterpret_cast<void *>(chosen); }
int indirect(int **) __attribute__((ifunc("choose")));

template <int N> __attribute__((noinline)) int counted(int **cell) {
  static int calls;
  return ++calls + N * **cell;
}

__attribute__((aligned(128), noinline, visibility("protected"))) int aligned(int **cell) { return **cell; }
__attribute__((visibility("hidden"), noinline)) int odd(int **cell) __asm__("odd.name$1");
int odd(int **cell) { return **cell + 3; }

__attribute__((noinline)) int dispatch(int which, int **cell) {
  switch (which) {
  case 0: return **cell;
  case 1: return printf("one ");
  case 2: **cell += 2; [[fallthrough]];
  case 3: return (*cell)[0] * 7;
  case 4: return puts("four");
  case 6: return counted<2>(cell);
  default: return -1;
  }
}

__attribute__((noinline)) int threaded(const unsigned char *code, int **cell) {
  static const void *const labels[] = {&&add, &&twice, &&done};
  int sum = 0;
  goto *labels[*code++];
add:
  sum += **cell;
  goto *labels[*code++];
twice:
  sum *= 2;
  goto *labels[*code++];
done:
  return sum;
}

struct Shape {
  virtual int sides(int **cell) {
    if (**cell > 0) throw **cell;
    return 0;
  }
  virtual ~Shape() { printf("gone "); }
};

__attribute__((noinline)) int depth(Shape *shape, int **cell) {
  Shape local;
  void *frames[32];
  printf("depth %d ", backtrace(frames, 32));
  return shape->sides(cell) + 1;
}

int main(int argc, char **) {
  int value = argc, *pointer = &value;
  for (int which = 0; which < 8; which++) printf("%d ", dispatch(which, &pointer));
  const unsigned char code[] = {0, 1, 0, 1, 2};
  printf("%d %d %d %d\n", threaded(code, &pointer), order, indirect(&pointer), ++shared + ++own);
  int (*volatile address)(int **) = aligned;
  printf("%d %d %d\n", int(reinterpret_cast<uintptr_t>(address) % 128), odd(&pointer), absent ? absent() : 0);
  try {
    Shape shape;
    depth(&shape, &pointer);
  } catch (int thrown) {
    printf("caught %d %d\n", thrown, counted<2>(&pointer));
  }
}
