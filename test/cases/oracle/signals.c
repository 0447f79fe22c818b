/* Is called back by the C library, jumps out of the callback, and takes signals in its own code and in the library's. */
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

static jmp_buf back;
static char *volatile page;
static volatile int signals;

int compare(const void *one, const void *other) { return *(const int *)one - *(const int *)other; }
static int give_up(const void *one, const void *other) { longjmp(back, 1 + (one == other)); }

static void on_signal(int number) {
  signals++;
  if (number == SIGSEGV) mprotect(page, 4096, PROT_READ | PROT_WRITE);
}

int main(void) {
  static int numbers[] = {3, 1, 2};
  qsort(numbers, 3, sizeof(int), compare);
  if (!setjmp(back)) qsort(numbers, 3, sizeof(int), give_up);
  signal(SIGSEGV, on_signal);
  signal(SIGUSR1, on_signal);
  page = mmap(NULL, 4096, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  *(volatile char *)page = 1;
  raise(SIGUSR1);
  raise(SIGCHLD);
  printf("%d%d%d %d\n", numbers[0], numbers[1], numbers[2], signals);
}
