// Compares the C library's string functions with plain loops, at many lengths and alignments, and across pages.
// Prints the address of each implementation that the library chose.
#define _GNU_SOURCE
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <wchar.h>

enum { PAGE = 4096, SIZE = 80 * PAGE, MARGIN = 70 };

static _Alignas(PAGE) char first[SIZE], second[SIZE], expected[SIZE];
static long checks;
static size_t length;

#define CHECK(condition)                                                                                               \
  do {                                                                                                                 \
    checks++;                                                                                                          \
    if (!(condition)) {                                                                                                \
      printf("failed at length %zu: %s\n", length, #condition);                                                        \
      exit(1);                                                                                                         \
    }                                                                                                                  \
  } while (0)

static int same(const char *a, const char *b, size_t count) {
  while (count > 0 && *a == *b) a++, b++, count--;
  return count == 0;
}

static void fill(char *text, size_t count) {
  for (size_t at = 0; at < count; at++) text[at] = 'a' + (at * 7 + at / 23) % 23;
  text[count] = 0;
}

static void check_moves(char *from, long distance) {
  fill(from - MARGIN, length + 2 * MARGIN);
  fill(expected, length + 2 * MARGIN);
  for (size_t at = 0; at < length; at++) expected[MARGIN + distance + at] = from[at];
  CHECK(memmove(from + distance, from, length) == from + distance);
  CHECK(same(from - MARGIN, expected, length + 2 * MARGIN));
}

static void check_copies(char *a, char *b) {
  fill(a, length);
  b[-1] = b[length] = '#';
  CHECK(memset(b, 1, length) == b && b[length] == '#' && (length == 0 || (b[0] == 1 && same(b, b + 1, length - 1))));
  CHECK(memcpy(b, a, length) == b && same(a, b, length) && b[-1] == '#' && b[length] == '#');
  memset(b, 1, length);
  CHECK(mempcpy(b, a, length) == b + length && same(a, b, length));
  memset(b, 1, length);
  CHECK(stpcpy(b, a) == b + length && same(a, b, length + 1));
  memset(b, 1, length + 9);
  CHECK(strncpy(b, a, length + 8) == b && same(a, b, length) && b[length + 7] == 0 && b[length + 8] == 1);
  b[length / 2] = 0;
  CHECK(strcat(b, a + length / 2) == b && same(a, b, length + 1));
  b[length / 3] = 0;
  CHECK(strncat(b, a + length / 3, length) == b && same(a, b, length + 1));
  memset(b, 1, length);
  CHECK(strcpy(b, a) == b && same(a, b, length + 1));
}

static void check_searches(char *a, char *b) {
  CHECK(strlen(a) == length && strnlen(a, length / 2) == length / 2 && rawmemchr(a, 0) == a + length);
  CHECK(!strcmp(a, b) && !strncmp(a, b, length + 3) && !memcmp(a, b, length) && !strcasecmp(a, b));
  CHECK(!strchr(a, 'z') && !strrchr(a, 'z') && !memchr(a, 'z', length) && strchrnul(a, 'z') == a + length);
  if (length == 0) return;
  size_t at = length - 1 - length / 5;
  b[at] -= 'a' - 'A';
  CHECK(strcmp(a, b) > 0 && strncmp(b, a, length) < 0 && !strncmp(a, b, at) && memcmp(a, b, length) > 0);
  CHECK(!strcasecmp(a, b) && !strncasecmp(a, b, length));
  a[at] = 'z';
  CHECK(strchr(a, 'z') == a + at && strrchr(a, 'z') == a + at && strpbrk(a, "yz") == a + at);
  CHECK(memchr(a, 'z', length) == a + at && memrchr(a, 'z', length) == a + at && strstr(a, a + at) == a + at);
  CHECK(strcspn(a, "yz") == at && strspn(a, "abcdefghijklmnopqrstuvw") == at);
}

static void check_wide(wchar_t *a, wchar_t *b) {
  wmemset(a, L'a', length)[length] = 0;
  CHECK(wcslen(a) == length && wcsnlen(a, length / 2) == length / 2);
  CHECK(wcscpy(b, a) == b && !wcscmp(a, b) && !wmemcmp(a, b, length));
  if (length == 0) return;
  a[length - 1] = L'z';
  CHECK(wcschr(a, L'z') == a + length - 1 && wcsrchr(a, L'z') == a + length - 1 && wmemchr(a, L'z', length));
  CHECK(wcscmp(a, b) > 0 && wcsncmp(b, a, length) < 0);
}

extern const struct {
  void **slot;
  long type, resolver;
} __rela_iplt_start[], __rela_iplt_end[];

int main(void) {
  for (length = 0; length < 70000; length += length < 300 ? 1 : length / 2) {
    for (int shift = 0; shift < 64; shift += length < 300 ? 7 : 3) {
      char *a = first + 2 * PAGE - 48 + shift, *b = second + PAGE - (shift * 5 + length) % 67;
      for (long distance = -17; distance < 18 && shift == 0; distance++) check_moves(a + length % 16, distance * 3);
      check_copies(a, b);
      check_searches(a, b);
      check_wide((wchar_t *)(first + PAGE) - shift, (wchar_t *)(second + PAGE) - length % 19);
    }
  }
  for (__auto_type entry = __rela_iplt_start; entry < __rela_iplt_end; entry++) printf("chose %p\n", *entry->slot);
  printf("%ld checks passed\n", checks);
}
