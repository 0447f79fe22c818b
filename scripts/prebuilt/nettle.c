// Runs nettle's hashes, ciphers and MACs, and hogweed's curves. NETTLE_FAT_OVERRIDE chooses the implementations.
#include "driver.h"
#include <nettle/cbc.h>
#include <nettle/ctr.h>
#include <nettle/curve25519.h>
#include <nettle/curve448.h>
#include <nettle/ecc-curve.h>
#include <nettle/ecdsa.h>
#include <nettle/eddsa.h>
#include <nettle/memxor.h>
#include <nettle/nettle-meta.h>
#include <nettle/salsa20.h>
#include <nettle/umac.h>

static _Alignas(64) uint8_t context[8192];
static uint8_t key[128], input[LONGEST + 16], output[LONGEST + 16], restored[LONGEST];

static void hash(const struct nettle_hash *algorithm) {
  FOR_EACH_LENGTH(length) {
    algorithm->init(context);
    algorithm->update(context, length, input);
    algorithm->digest(context, algorithm->digest_size, output);
    absorb(output, algorithm->digest_size);
  }
  report(algorithm->name);
}

static void cipher(const struct nettle_cipher *algorithm) {
  size_t block = algorithm->block_size;
  FOR_EACH_LENGTH(length) {
    size_t whole = length - length % block;
    uint8_t vector[32] = {0};
    algorithm->set_encrypt_key(context, key);
    ctr_crypt(context, algorithm->encrypt, block, vector, length, output, input);
    absorb(output, length);
    algorithm->encrypt(context, whole, output, input);
    absorb(output, whole);
    algorithm->set_decrypt_key(context, key);
    algorithm->decrypt(context, whole, restored, output);
    REQUIRE(memcmp(restored, input, whole) == 0);
  }
  report(algorithm->name);
}

static void aead(const struct nettle_aead *algorithm) {
  FOR_EACH_LENGTH(length) {
    algorithm->set_encrypt_key(context, key);
    algorithm->set_nonce(context, key);
    algorithm->update(context, length / 3, input);
    algorithm->encrypt(context, length, output, input);
    absorb(output, length);
    algorithm->digest(context, algorithm->digest_size, output);
    absorb(output, algorithm->digest_size);
  }
  report(algorithm->name);
}

#define RUN_UMAC(bits)                                                                                                 \
  umac##bits##_set_key((void *)context, key);                                                                          \
  umac##bits##_update((void *)context, length, input);                                                                 \
  umac##bits##_digest((void *)context, bits / 8, output);                                                              \
  absorb(output, bits / 8)

#define RUN_CBC_AES(bits)                                                                                              \
  aes##bits##_set_encrypt_key((void *)context, key);                                                                   \
  cbc_aes##bits##_encrypt((void *)context, (uint8_t[16]){0}, length & ~15, output, input);                             \
  absorb(output, length & ~15)

// These have assembly of their own, and are in none of nettle's lists.
static void unlisted(void) {
  FOR_EACH_LENGTH(length) {
    RUN_UMAC(32);
    RUN_UMAC(64);
    RUN_UMAC(128);
    RUN_CBC_AES(128);
    RUN_CBC_AES(192);
    RUN_CBC_AES(256);
    salsa20_256_set_key((void *)context, key);
    salsa20_set_nonce((void *)context, key);
    salsa20_crypt((void *)context, length, output, input);
    memxor(output + length % 7, input + length % 5, length);
    absorb(output, length);
    memxor3(output, input + length % 3, input + length % 11, length);
    absorb(output, length);
  }
  report("umac, cbc, salsa20 and memxor");
}

static void random_bytes(void *unused, size_t size, uint8_t *bytes) { fill_random(bytes, size); }

static void ecdsa(const struct ecc_curve *curve) {
  struct ecc_point public;
  struct ecc_scalar private;
  struct dsa_signature signature;
  ecc_point_init(&public, curve);
  ecc_scalar_init(&private, curve);
  dsa_signature_init(&signature);
  ecdsa_generate_keypair(&public, &private, NULL, random_bytes);
  ecdsa_sign(&private, NULL, random_bytes, 32, input, &signature);
  REQUIRE(ecdsa_verify(&public, 32, input, &signature));
  absorb_number(mpz_get_ui(signature.s));
  report("ecdsa");
}

static void edwards(void) {
  uint8_t public[ED448_KEY_SIZE];
  ed25519_sha512_public_key(public, key);
  ed25519_sha512_sign(public, key, 100, input, output);
  REQUIRE(ed25519_sha512_verify(public, 100, input, output));
  absorb(output, ED25519_SIGNATURE_SIZE);
  ed448_shake256_public_key(public, key);
  ed448_shake256_sign(public, key, 100, input, output);
  REQUIRE(ed448_shake256_verify(public, 100, input, output));
  absorb(output, ED448_SIGNATURE_SIZE);
  curve25519_mul(output, key, input);
  curve448_mul(output + CURVE25519_SIZE, key, input);
  absorb(output, CURVE25519_SIZE + CURVE448_SIZE);
  report("curves 25519 and 448");
}

int main(void) {
  fill_random(key, sizeof key);
  fill_random(input, sizeof input);
  for (size_t i = 0; nettle_hashes[i]; i++) hash(nettle_hashes[i]);
  for (size_t i = 0; nettle_ciphers[i]; i++) cipher(nettle_ciphers[i]);
  for (size_t i = 0; nettle_aeads[i]; i++) aead(nettle_aeads[i]);
  unlisted();
  ecdsa(nettle_get_secp_192r1());
  ecdsa(nettle_get_secp_224r1());
  ecdsa(nettle_get_secp_256r1());
  ecdsa(nettle_get_secp_384r1());
  ecdsa(nettle_get_secp_521r1());
  edwards();
}
