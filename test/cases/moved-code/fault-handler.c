/* Calls `probe`, which faults. The handler recovers if a table lists the address, or if it lies before `probe_end`. */
#define _GNU_SOURCE
#include <signal.h>
#include <stdio.h>
#include <ucontext.h>
#include <unistd.h>

extern int __start___ex_table[] __attribute__((weak));
extern char probe_end[] __attribute__((weak));
int probe(void), recover(void);

static void handle(int number, siginfo_t *information, void *context) {
  greg_t *rip = &((ucontext_t *)context)->uc_mcontext.gregs[REG_RIP];
  int *entry = __start___ex_table;
  if (entry && (greg_t)entry + entry[0] == *rip) *rip = (greg_t)(entry + 1) + entry[1];
  else if ((greg_t)probe <= *rip && *rip < (greg_t)probe_end) *rip = (greg_t)recover;
  else _exit(9);
}

int main(void) {
  struct sigaction action = {.sa_sigaction = handle, .sa_flags = SA_SIGINFO};
  sigaction(SIGSEGV, &action, 0);
  printf("%d", probe());
  return 0;
}
