/* Solves random problems of 3-SAT. Debian: the source of picosat. */
#define NDEBUG
#include "picosat.c"

enum { VARIABLES = 150, CLAUSES = 640 };

int main(void) {
  unsigned x = 1;
  for (int round = 0; round < 4; round++) {
    PicoSAT *solver = picosat_init();
    for (int i = 0; i < 4 * CLAUSES; i++) {
      x = x * 1664525 + 1013904223;
      picosat_add(solver, i % 4 == 3 ? 0 : (x >> 31 ? 1 : -1) * (int)(1 + (x >> 8) % VARIABLES));
    }
    int answer = picosat_sat(solver, -1);
    printf("%d %llu\n", answer, picosat_decisions(solver));
    picosat_reset(solver);
  }
}
