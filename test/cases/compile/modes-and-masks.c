// Loaded modes and masks choose what is accessed, so the MIR pass alone must leave audit nothing to find.
#include <immintrin.h>
#include <x86intrin.h>

void other(void);

void flags_then_call(const unsigned long long *flags) {
  __writeeflags(*flags);
  other();
}

int rounding(const unsigned *mode, const int *table, volatile float *x) {
  _mm_setcsr(*mode);
  return table[_mm_cvtss_si32(_mm_set_ss(*x))];
}

void save(void *area, const unsigned long long *parts) { _xsave(area, *parts); }
void restore(void *area, const unsigned long long *parts) { _xrstor(area, *parts); }

__m256i gather(const int *table, const __m256i *mask) {
  return _mm256_mask_i32gather_epi32(_mm256_setzero_si256(), table, _mm256_set1_epi32(1), *mask, 4);
}

void scatter(int *table, const __mmask16 *mask, __m512i indices) {
  _mm512_mask_i32scatter_epi32(table, *mask, indices, indices, 4);
}

void masked_store(int *to, const __mmask16 *mask, __m512i value) { _mm512_mask_storeu_epi32(to, *mask, value); }
void masked_bytes(char *to, const __m128i *mask, __m128i value) { _mm_maskmoveu_si128(value, *mask, to); }
__m256 masked_load(const float *from, const __m256i *mask) { return _mm256_maskload_ps(from, *mask); }
