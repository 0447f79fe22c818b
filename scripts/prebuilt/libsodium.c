// Runs libsodium's primitives. Each argument names a processor feature to do without.
#include "driver.h"
#include <sodium.h>

static char **disabled;

static int is_enabled(const char *feature) {
  for (char **name = disabled; *name; name++)
    if (strcmp(*name, feature) == 0) return 0;
  return 1;
}

// The library's own definitions are weak, so it chooses its implementations by these.
#define DEFINE_FEATURE(name, compilers_name)                                                                           \
  int sodium_runtime_has_##name(void) { return __builtin_cpu_supports(compilers_name) && is_enabled(#name); }
DEFINE_FEATURE(avx512f, "avx512f")
DEFINE_FEATURE(avx2, "avx2")
DEFINE_FEATURE(avx, "avx")
DEFINE_FEATURE(sse41, "sse4.1")
DEFINE_FEATURE(ssse3, "ssse3")
DEFINE_FEATURE(sse2, "sse2")

static uint8_t key[64], nonce[32], input[LONGEST], output[LONGEST + 64];

#define RUN(call, size)                                                                                                \
  REQUIRE((call) == 0);                                                                                                \
  absorb(output, size)

static void symmetric(size_t length) {
  RUN(crypto_stream_salsa20(output, length, nonce, key), length);
  RUN(crypto_stream_xsalsa20_xor(output, input, length, nonce, key), length);
  RUN(crypto_stream_chacha20_xor(output, input, length, nonce, key), length);
  RUN(crypto_secretbox_easy(output, input, length, nonce, key), length + crypto_secretbox_MACBYTES);
  RUN(crypto_onetimeauth(output, input, length, key), crypto_onetimeauth_BYTES);
  RUN(crypto_generichash(output, 64, input, length, key, 32), 64);
  RUN(crypto_hash_sha256(output, input, length), crypto_hash_sha256_BYTES);
  RUN(crypto_hash_sha512(output, input, length), crypto_hash_sha512_BYTES);
  RUN(crypto_shorthash(output, input, length, key), crypto_shorthash_BYTES);
  if (crypto_aead_aes256gcm_is_available()) {
    RUN(crypto_aead_aes256gcm_encrypt(output, NULL, input, length, input, length / 3, NULL, nonce, key), length + 16);
  }
}

static void curves(const uint8_t *seed) {
  uint8_t public[crypto_sign_PUBLICKEYBYTES], secret[crypto_sign_SECRETKEYBYTES];
  RUN(crypto_scalarmult_base(output, seed), crypto_scalarmult_BYTES);
  RUN(crypto_scalarmult(output, seed, key), crypto_scalarmult_BYTES);
  REQUIRE(crypto_sign_seed_keypair(public, secret, seed) == 0);
  RUN(crypto_sign_detached(output, NULL, input, 100, secret), crypto_sign_BYTES);
  REQUIRE(crypto_sign_verify_detached(output, input, 100, public) == 0);
}

int main(int argc, char **argv) {
  disabled = argv + 1;
  REQUIRE(sodium_init() == 0);
  fill_random(key, sizeof key);
  fill_random(nonce, sizeof nonce);
  fill_random(input, sizeof input);
  FOR_EACH_LENGTH(length) symmetric(length);
  report("streams, hashes and MACs");
  for (int i = 0; i < 20; i++) curves(input + i);
  report("curves");
  RUN(crypto_pwhash(output, 64, "password", 8, nonce, 3, 1 << 18, crypto_pwhash_ALG_ARGON2ID13), 64);
  RUN(crypto_pwhash_scryptsalsa208sha256_ll(key, 32, nonce, 32, 256, 8, 1, output, 64), 64);
  report("password hashes");
}
