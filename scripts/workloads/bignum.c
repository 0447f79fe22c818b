/* Raises to powers, inverts and prints numbers of 2,048 bits. Debian: the source of libtommath. */
#include "pre_gen/mpi.c"

int main(void) {
  mp_int modulus, base, power, inverse;
  char digits[1000];
  if (mp_init_multi(&modulus, &base, &power, &inverse, NULL)) return 1;
  if (mp_2expt(&modulus, 2048) || mp_sub_d(&modulus, 1557, &modulus)) return 1;
  mp_set(&base, 65537);
  if (mp_expt_u32(&base, 127, &base)) return 1;
  for (int round = 0; round < 10; round++) {
    if (mp_exptmod(&base, &base, &modulus, &power) || mp_invmod(&power, &modulus, &inverse)) return 1;
    if (mp_to_radix(&inverse, digits, sizeof digits, NULL, 10)) return 1;
    puts(digits);
    mp_exch(&base, &inverse);
  }
}
