// What the drivers of prebuilt libraries share. A driver prints the same lines on every run, whatever its addresses are.
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))

#define REQUIRE(condition)                                                                                             \
  do {                                                                                                                 \
    if (!(condition)) {                                                                                                \
      fprintf(stderr, "%s:%d: failed: %s\n", __FILE__, __LINE__, #condition);                                          \
      exit(1);                                                                                                         \
    }                                                                                                                  \
  } while (0)

enum { LONGEST = 4500 };

// Steps through every short length, and then ever more sparsely, so that each loop and each tail of vector code runs.
#define FOR_EACH_LENGTH(length) for (size_t length = 0; length <= LONGEST; length += 1 + length / 150 * 7)

static uint64_t random_state = 1, checksum;

static inline uint32_t next_random(void) {
  random_state = random_state * 6364136223846793005u + 1442695040888963407u;
  return random_state >> 32;
}

static inline void fill_random(void *bytes, size_t size) {
  for (size_t i = 0; i < size; i++) ((uint8_t *)bytes)[i] = next_random();
}

static inline void absorb(const void *bytes, size_t size) {
  for (size_t i = 0; i < size; i++) checksum = (checksum + ((const uint8_t *)bytes)[i] + 1) * 1099511628211u;
}

static inline void absorb_number(int64_t number) { absorb(&number, sizeof number); }

// Prints the checksum of what was absorbed since the last report.
static inline void report(const char *name) {
  printf("%s %016lx\n", name, checksum);
  fflush(stdout);
  checksum = 0;
}
