// With LEAF, a global label on enclu. Without, a handler that compares a fault's address with it, and prints "recovered".
#ifdef LEAF
__asm__(".text\n.globl try_leaf, leaf_site\n.type try_leaf,@function\n"
        "try_leaf:\n push %rbx\n mov %rdi,%rbx\n mov %rsi,%rcx\n xor %eax,%eax\n"
        "leaf_site:\n enclu\n pop %rbx\n ret\n.size try_leaf,.-try_leaf\n");
#else
#define _GNU_SOURCE
#include <signal.h>
#include <stdio.h>
#include <ucontext.h>
#include <unistd.h>
extern const char leaf_site[];
int try_leaf(void *, void *, void *);
static void on_trap(int number, siginfo_t *info, void *context) { /* outside an enclave, enclu always traps */
  greg_t *r = ((ucontext_t *)context)->uc_mcontext.gregs;
  long off = r[REG_RIP] - (greg_t)leaf_site;
  if (off) { printf("trap %ld bytes past its label\n", off); fflush(stdout); _exit(1); }
  r[REG_RIP] += 3;
}
int main(void) {
  struct sigaction a = {.sa_sigaction = on_trap, .sa_flags = SA_SIGINFO};
  sigaction(SIGILL, &a, 0);
  sigaction(SIGSEGV, &a, 0);
  try_leaf(0, 0, 0);
  puts("recovered");
}
#endif
