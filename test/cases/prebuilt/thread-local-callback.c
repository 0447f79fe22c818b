// Calls and tail calls through pointers in each kind of variable, so that the branches have each kind of relocation.
#include <stdio.h>

typedef long (*Hook)(long);
#define OPAQUE __attribute__((noinline))

static __thread Hook local_hook, local_hooks[3];
__thread Hook global_hook;
static __thread struct { long padding; Hook hook; } member;
static Hook plain_hook, plain_hooks[3];
Hook large_hooks[20000];

OPAQUE void set_hooks(Hook hook, long index) {
  local_hook = local_hooks[index] = global_hook = member.hook = hook;
  plain_hook = plain_hooks[index] = large_hooks[index] = hook;
}

#define BRANCHES(name, pointer)                                   \
  OPAQUE long call_##name(long x) { return pointer(x) + 1; }      \
  OPAQUE long jump_##name(long x) { return pointer(x); }

BRANCHES(local, local_hook)
BRANCHES(indexed, local_hooks[x])
BRANCHES(global, global_hook)
BRANCHES(member, member.hook)
BRANCHES(plain, plain_hook)
BRANCHES(plain_indexed, plain_hooks[x])
BRANCHES(large, large_hooks[x])

OPAQUE long call_two(long x) { return local_hook(x) + member.hook(x); }

static long triple(long x) { return 3 * x; }

int main(void) {
  static volatile long two = 2;
  static Hook volatile hook = triple;
  set_hooks(hook, two);
#define BOTH(name) (call_##name(two) + jump_##name(two))
  printf("%ld\n", BOTH(local) + BOTH(indexed) + BOTH(global) + BOTH(member) + BOTH(plain) + BOTH(plain_indexed) +
                      BOTH(large) + call_two(two));
}
