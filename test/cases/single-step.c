/* Steps through f, and unwinds at each instruction. Prints how many there were, and from how many main was not reached. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <execinfo.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>

void f(void *, void *, long, long);
static int steps, lost;

static void callee(void) {}

static void on_step(int signal) {
  void *frames[16];
  int found = 0;
  for (int count = backtrace(frames, 16); count-- > 0;) {
    Dl_info info;
    found |= dladdr(frames[count], &info) && info.dli_sname && !strcmp(info.dli_sname, "main");
  }
  steps++, lost += !found, (void)signal;
}

#define FLIP_TRAP_FLAG __asm__ volatile("pushf; .cfi_adjust_cfa_offset 8; xorq $0x100, (%rsp); popf; .cfi_adjust_cfa_offset -8")

int main(void) {
  void (*slot)(void) = callee, (**outer)(void) = &slot;
  void *warm[1];
  backtrace(warm, 1);
  signal(SIGTRAP, on_step);
  FLIP_TRAP_FLAG;
  f(&outer, &outer, 0, 2);
  FLIP_TRAP_FLAG;
  printf("%d %d", steps, lost);
}
