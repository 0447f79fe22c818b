// Compiles many patterns, and matches and substitutes with PCRE2's two interpreters. It never asks for the JIT.
#define PCRE2_CODE_UNIT_WIDTH 8
#include "driver.h"
#include <pcre2.h>

static const char *const PATTERNS[] = {
    "a+b*?c{2,4}", "^(\\w+)\\s(\\w+)$", "(?<year>\\d{4})-(\\d\\d)", "\\((?:[^()]++|(?R))*\\)", "(a|bc|def)+\\1",
    "(?<=a)b(?!c)", "(?>a+)b|\\bfoo\\B", "\\p{Lu}\\p{Ll}+|\\p{Greek}", "\\X\\R\\h*\\V", "[[:alpha:]][^\\d\\s]{1,3}+",
    "(a)?(?(1)b|c)", "a(*SKIP)b|c(*PRUNE)d|(*MARK:m)e(*ACCEPT)f", "(?|(a)|(b))\\g{-1}\\K.", "(?x) \\Qa.b\\E | \\x{e9} # c",
    "^((.)(?1)\\2|.?)$", "(*sr:\\w+)\\Z", "(?i)(?:stra\\S+e)*+.{0,5}?\\z", "(unclosed", "[z-a]", "a{3,1}", "(?<=a+)b",
};
static const char *const WORDS[] = {"a", "a", "b", "c", "cc", "def", " ", "\n", "(", ")", "2024-05", "foo", "Été", "λ", "a.b"};
static const uint32_t OPTIONS[] = {0, PCRE2_CASELESS, PCRE2_MULTILINE | PCRE2_DOTALL, PCRE2_UTF | PCRE2_UCP,
                                   PCRE2_UTF | PCRE2_CASELESS | PCRE2_UNGREEDY, PCRE2_NO_START_OPTIMIZE | PCRE2_AUTO_CALLOUT};

static void absorb_match(int result, pcre2_match_data *data) {
  absorb_number(result);
  if (result > 0) absorb(pcre2_get_ovector_pointer(data), 2 * result * sizeof(PCRE2_SIZE));
}

static void match_random_subject(pcre2_code *code, pcre2_match_data *data) {
  char text[200] = "";
  for (int words = next_random() % 16; words > 0; words--) strcat(text, WORDS[next_random() % COUNT(WORDS)]);
  PCRE2_SPTR subject = (PCRE2_SPTR)text;
  size_t length = strlen(text);
  int workspace[1000];
  absorb_match(pcre2_match(code, subject, length, 0, 0, data, NULL), data);
  absorb_match(pcre2_match(code, subject, length, 0, PCRE2_PARTIAL_HARD, data, NULL), data);
  absorb_match(pcre2_dfa_match(code, subject, length, 0, 0, data, NULL, workspace, COUNT(workspace)), data);
  PCRE2_UCHAR replaced[2000];
  PCRE2_SIZE size = sizeof replaced;
  int result = pcre2_substitute(code, subject, length, 0, PCRE2_SUBSTITUTE_GLOBAL | PCRE2_SUBSTITUTE_EXTENDED, data, NULL,
                                (PCRE2_SPTR) "<\\U$0>", PCRE2_ZERO_TERMINATED, replaced, &size);
  absorb_number(result);
  if (result >= 0) absorb(replaced, size);
}

int main(void) {
  pcre2_match_data *data = pcre2_match_data_create(20, NULL);
  for (size_t p = 0; p < COUNT(PATTERNS); p++) {
    for (size_t o = 0; o < COUNT(OPTIONS); o++) {
      int error;
      PCRE2_SIZE offset;
      pcre2_code *code = pcre2_compile((PCRE2_SPTR)PATTERNS[p], PCRE2_ZERO_TERMINATED, OPTIONS[o], &error, &offset, NULL);
      absorb_number(error);
      absorb_number(offset);
      for (int round = 0; code && round < 200; round++) match_random_subject(code, data);
      pcre2_code_free(code);
    }
    report(PATTERNS[p]);
  }
}
