/* A test for a C library that has none: its stdio, sorting, long jumps, signals, threads and mathematics. */
#include <math.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int passed;

#define CHECK(holds) ((holds) ? (void)passed++ : (printf("line %d fails\n", __LINE__), exit(1)))

static void check_stdio(void) {
  char text[64], word[8];
  double real;
  int whole;
  snprintf(text, sizeof text, "%5d %-4s %.3f %#x %Lg", -42, "ab", 2.5, 255, 1e100L);
  CHECK(strcmp(text, "  -42 ab   2.500 0xff 1e+100") == 0);
  CHECK(sscanf(text, "%d %7s %lf", &whole, word, &real) == 3 && whole == -42 && real == 2.5);
}

static int compare(const void *one, const void *other) { return *(const int *)one - *(const int *)other; }

static void check_sorting(void) {
  enum { COUNT = 31 };
  int *numbers = malloc(COUNT * sizeof *numbers), in_place = 0;
  for (int i = 0; i < COUNT; i++) numbers[i] = i * 7 % COUNT;
  qsort(numbers, COUNT, sizeof *numbers, compare);
  for (int i = 0; i < COUNT; i++) in_place += numbers[i] == i;
  CHECK(in_place == COUNT);
  free(numbers);
}

static jmp_buf back;
static volatile sig_atomic_t caught;

static int give_up(const void *one, const void *other) { longjmp(back, 7); }
static void on_signal(int number) { caught = number; }

static void check_jumps(void) {
  static int pair[2];
  volatile int jumped = 0;
  if (setjmp(back) == 7) jumped = 1;
  else qsort(pair, 2, sizeof *pair, give_up);
  CHECK(jumped);
  signal(SIGUSR1, on_signal);
  raise(SIGUSR1);
  CHECK(caught == SIGUSR1);
}

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static _Thread_local long own = 5;
static long total;

static void *add(void *amount) {
  own += (long)amount;
  pthread_mutex_lock(&lock);
  total += own;
  pthread_mutex_unlock(&lock);
  return amount;
}

static void check_threads(void) {
  pthread_t threads[3];
  void *result;
  for (long i = 0; i < 3; i++) CHECK(pthread_create(&threads[i], NULL, add, (void *)i) == 0);
  for (long i = 0; i < 3; i++) CHECK(pthread_join(threads[i], &result) == 0 && result == (void *)i);
  CHECK(total == 18 && own == 5);
}

static void check_mathematics(void) {
  volatile double x = 0.75;
  CHECK(fabs(sin(x) * sin(x) + cos(x) * cos(x) - 1) < 1e-15);
  CHECK(fabs(exp(log(x)) - x) < 1e-15 && fabs(pow(x, 0.5) - sqrt(x)) < 1e-15);
  CHECK(fabsl(expl(logl(x)) - x) < 1e-18L && fmodl(x * 10, 2) == 1.5);
}

int main(void) {
  check_stdio();
  check_sorting();
  check_jumps();
  check_threads();
  check_mathematics();
  printf("%d checks passed\n", passed);
}
