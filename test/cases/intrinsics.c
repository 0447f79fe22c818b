/* Instructions with unusual operands, each fed loaded values and feeding an address. Compiled and audited, not run. */
#include <x86intrin.h>

#define WITH(features) __attribute__((target(features)))
typedef unsigned long long u64;

WITH("aes,pclmul,sha,sse4.2") int crypto(__m128i **p, char *table) {
  __m128i x = _mm_clmulepi64_si128(_mm_aesenc_si128(*p[0], *p[1]), *p[2], 1);
  x = _mm_sha256rnds2_epu32(x, *p[3], *p[4]);
  return table[_mm_cmpistri(x, *p[5], 0)] + table[_mm_cmpestri(x, 3, *p[6], 4, 0)] + table[_mm_crc32_u64(1, *(long *)table)];
}

WITH("bmi,bmi2,adx,lzcnt,movbe") long bits(u64 **p, char *table) {
  u64 high, sum, low = _mulx_u64(*p[0], *p[1], &high);
  unsigned char carry = _addcarryx_u64(table[0], low, *p[2], &sum);
  return table[high] + table[sum + carry] + table[_pext_u64(p[3][0], p[3][1])] + table[_lzcnt_u64(*p[4])] + table[__builtin_bswap64(*p[5])];
}

WITH("rdrnd,xsave,fxsr,fsgsbase,clflushopt") long machine_state(char **p) {
  u64 mask;
  while (!_rdrand64_step(&mask)) {}
  _xsave(p[0], mask);
  _xrstor(p[1], *(long *)p[2]);
  _fxrstor(p[3]);
  _mm_clflushopt(p[4]);
  _mm_setcsr(*(int *)p[5]);
  return p[6][_mm_getcsr()] + p[7][_readfsbase_u64()] + p[8][_xgetbv(*p[9])];
}

WITH("rtm") int transaction(int **p) {
  if (_xbegin() != _XBEGIN_STARTED) return *p[1];
  int value = *p[0];
  _xend();
  return value;
}

WITH("avx512f,avx512vl,avx512bw") int masks(int **p, char *table) {
  __mmask16 mask = *(short *)p[0];
  __m512i v = _mm512_maskz_expandloadu_epi32(mask, p[1]);
  _mm512_mask_compressstoreu_epi32(p[2], mask, v);
  v = _mm512_mask_i32gather_epi32(v, mask, v, p[3], 4);
  mask = _mm512_cmplt_epi32_mask(v, *(__m512i *)p[4]);
  return _kortestz_mask16_u8(mask, mask) ? table[mask] : table[_mm512_reduce_add_epi32(v)];
}

WITH("avx2,f16c,fma") int floats(float **p, char *table) {
  __m256 v = _mm256_fmadd_ps(_mm256_maskload_ps(p[0], *(__m256i *)p[1]), _mm256_cvtph_ps(*(__m128i *)p[2]), _mm256_broadcast_ss(p[3]));
  _mm_maskmoveu_si128(*(__m128i *)p[4], *(__m128i *)p[5], (char *)p[6]);
  return table[_mm256_movemask_ps(v)];
}

WITH("cx16") int wide_exchange(_Atomic __int128 **p, char *table) {
  __int128 seen = **p;
  while (!__c11_atomic_compare_exchange_weak(p[1], &seen, seen + 1, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST)) {}
  return table[(long)seen];
}

WITH("movdir64b,waitpkg") int addresses_in_registers(int **p) {
  _movdir64b(p[0], p[1]);
  _umonitor(p[2]);
  return p[3][_umwait(*p[4], 5)];
}

WITH("amx-tile") void tiles(char **p) {
  _tile_loadconfig(p[0]);
  _tile_loadd(0, p[1], *(long *)p[2]);
  _tile_stored(0, p[3], 64);
}

int segments(int __seg_gs *__seg_fs *p) { return **p; }

__attribute__((ms_abi)) int other_convention(int **p, int(__attribute__((ms_abi)) * call)(int *)) { return p[1][call(*p)]; }

void *frame[5];

__attribute__((noinline)) void jump_back(void ***p) { __builtin_longjmp(*p, 1); }

int jump_target(void ***p) {
  if (__builtin_setjmp(frame)) return *(int *)p[1];
  jump_back(p);
  return 0;
}
