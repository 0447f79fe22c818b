// Runs GMP's arithmetic at many sizes. Its assembly enters unrolled loops through tables, by the size's remainder.
#include "driver.h"
#include <gmp.h>

static void absorb_big(const mpz_t number) {
  absorb_number(mpz_sgn(number));
  absorb(mpz_limbs_read(number), mpz_size(number) * sizeof(mp_limb_t));
}

static void set_random(mpz_t number, size_t limbs) {
  fill_random(mpz_limbs_write(number, limbs), limbs * sizeof(mp_limb_t));
  mpz_limbs_finish(number, limbs);
}

static void (*const BINARY[])(mpz_ptr, mpz_srcptr, mpz_srcptr) = {
    mpz_add, mpz_sub, mpz_mul, mpz_addmul, mpz_submul, mpz_tdiv_q, mpz_mod, mpz_gcd, mpz_lcm, mpz_and, mpz_ior, mpz_xor,
};
static void (*const WITH_WORD[])(mpz_ptr, mpz_srcptr, unsigned long) = {
    mpz_mul_ui, mpz_addmul_ui, mpz_submul_ui, mpz_mul_2exp, mpz_tdiv_q_2exp,
};

static void compute(size_t limbs, size_t other_limbs) {
  mpz_t a, b, result;
  mpz_inits(a, b, result, NULL);
  set_random(a, limbs);
  set_random(b, other_limbs);
  for (size_t i = 0; i < COUNT(BINARY); i++) {
    BINARY[i](result, a, b);
    absorb_big(result);
  }
  for (size_t i = 0; i < COUNT(WITH_WORD); i++) {
    WITH_WORD[i](result, a, 1 + next_random() % 200);
    absorb_big(result);
  }
  absorb_number(mpz_tdiv_q_ui(result, a, 1 + next_random()));
  absorb_number(mpz_tdiv_ui(a, mpz_get_ui(b) >> limbs % 8));
  absorb_number(mpz_popcount(a) + mpz_hamdist(a, b) + mpz_divisible_ui_p(a, 7));
  mpz_mul(result, a, a);
  mpz_divexact(result, result, a);
  REQUIRE(mpz_cmp(result, a) == 0);
  mpz_sqrt(result, a);
  absorb_big(result);
  char *digits = mpz_get_str(NULL, 10, a);
  REQUIRE(mpz_set_str(result, digits, 10) == 0 && mpz_cmp(result, a) == 0);
  free(digits);
  if (limbs < 40 && other_limbs < 4) {
    mpz_setbit(a, 0);
    mpz_powm(result, b, b, a);
    mpz_powm_sec(result, result, b, a);
    absorb_big(result);
    absorb_number(mpz_jacobi(b, a));
  }
  mpz_clears(a, b, result, NULL);
}

int main(void) {
  for (size_t limbs = 1; limbs < 6000; limbs += 1 + limbs / 40 * 15) {
    for (size_t other_limbs = 1; other_limbs <= limbs; other_limbs += 1 + other_limbs / 8 * 12) compute(limbs, other_limbs);
    compute(limbs, limbs);
    report("size");
  }
}
