// What C lacks: exceptions, virtual calls with thunks, type information, templates and guarded initialisation.
#include <stdio.h>

#define APART __attribute__((noinline))

struct Shape {
  virtual ~Shape() = default;
  virtual unsigned area() const = 0;
};

struct Named {
  virtual ~Named() = default;
  virtual const char *name() const { return "shape"; }
};

struct Square : Shape, Named {
  unsigned side;
  explicit Square(unsigned side) : side(side) {}
  unsigned area() const override { return side * side; }
  const char *name() const override { return "square"; }
};

struct Line : Shape {
  unsigned area() const override { throw 7u; }
};

struct Tally {
  unsigned count = 0;
  ~Tally() { count = 0; }
};

thread_local Tally unwound;
unsigned char large[100000];

template <class Item> struct Owner {
  Item *item;
  ~Owner() {
    unwound.count++;
    delete item;
  }
};

APART Shape *make(unsigned which) {
  switch (which % 6) {
  case 0: return new Line;
  case 1: return new Square(which + large[which]);
  case 2: return new Square(unwound.count);
  case 3: throw "none";
  case 4: return new Square(large[which * 1000]++);
  default: return nullptr;
  }
}

APART unsigned measure(unsigned which, unsigned (Shape::*how)() const) {
  static Owner<Shape> first{make(1)};
  Owner<Shape> owner{make(which)};
  char label[32];
  const Named *named = dynamic_cast<const Named *>(owner.item);
  const int length = snprintf(label, sizeof label, "%s", named ? named->name() : "?");
  return ((owner.item ? owner.item : first.item)->*how)() + static_cast<unsigned>(length);
}

template <class Work> APART unsigned guarded(Work work) {
  try {
    return work();
  } catch (unsigned code) {
    return code;
  } catch (...) {
    return 100;
  }
}

int main() {
  unsigned total = 0;
  for (unsigned which = 0; which < 14; which++) total = 3 * total + guarded([&] { return measure(which, &Shape::area); });
  printf("%u %u\ndone\n", total, unwound.count);
}
