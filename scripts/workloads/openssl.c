/* Drives OpenSSL's assembly: `openssl NAME` runs one algorithm and prints a checksum. Debian: libssl-dev. */
#define OPENSSL_SUPPRESS_DEPRECATED
#include <openssl/bn.h>
#include <openssl/ec.h>
#include <openssl/evp.h>
#include <openssl/rc4.h>
#include <openssl/whrlpool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { SIZE = 16384 };
static unsigned char data[SIZE + 64], key[64];

static void require(int isFine) {
  if (!isFine) fputs("OpenSSL failed\n", stderr), exit(1);
}

static void encrypt(const EVP_CIPHER *cipher, int rounds) {
  EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
  int length;
  require(EVP_EncryptInit(context, cipher, key, key));
  while (rounds--) require(EVP_EncryptUpdate(context, data, &length, data, SIZE));
}

static void modular_power(int rounds) {
  BIGNUM *x = BN_bin2bn(data, 255, 0), *power = BN_bin2bn(data + 256, 256, 0), *modulus = BN_bin2bn(data + 512, 256, 0);
  BN_CTX *context = BN_CTX_new();
  BN_set_bit(modulus, 0);
  while (rounds--) require(BN_mod_exp_mont_consttime(x, x, power, modulus, context, 0));
  BN_bn2bin(x, data);
}

static void p256(int rounds) {
  EC_GROUP *group = EC_GROUP_new_by_curve_name(NID_X9_62_prime256v1);
  EC_POINT *point = EC_POINT_dup(EC_GROUP_get0_generator(group), group);
  BIGNUM *factor = BN_bin2bn(key, 31, 0);
  while (rounds--) require(EC_POINT_mul(group, point, 0, point, factor, 0));
  require(EC_POINT_point2oct(group, point, POINT_CONVERSION_COMPRESSED, data, 33, 0));
}

static void x25519(int rounds) {
  EVP_PKEY_CTX *context = EVP_PKEY_CTX_new(EVP_PKEY_new_raw_private_key(EVP_PKEY_X25519, 0, key, 32), 0);
  size_t length = 32;
  require(EVP_PKEY_derive_init(context) > 0);
  require(EVP_PKEY_derive_set_peer(context, EVP_PKEY_new_raw_private_key(EVP_PKEY_X25519, 0, key + 32, 32)) > 0);
  while (rounds--) require(EVP_PKEY_derive(context, data, &length) > 0);
}

int main(int argc, char **argv) {
  if (argc != 3) return fputs("usage: openssl ALGORITHM ROUNDS\n", stderr), 2;
  const char *name = argv[1];
  int rounds = atoi(argv[2]);
  for (int i = 0; i < SIZE; i++) data[i] = i * 2654435761u >> 13, key[i % 64] = data[i] + 1;
  RC4_KEY rc4;
  RC4_set_key(&rc4, 16, key);
  if (!strcmp(name, "rc4")) while (rounds--) RC4(&rc4, SIZE, data, data);
  else if (!strcmp(name, "whirlpool")) while (rounds--) WHIRLPOOL(data, SIZE, data);
  else if (!strcmp(name, "modexp-2048")) modular_power(rounds);
  else if (!strcmp(name, "p256")) p256(rounds);
  else if (!strcmp(name, "x25519")) x25519(rounds);
  else if (EVP_get_cipherbyname(name)) encrypt(EVP_get_cipherbyname(name), rounds);
  else while (rounds--) require(EVP_Digest(data, SIZE, data, 0, EVP_get_digestbyname(name), 0));
  unsigned sum = 0;
  for (int i = 0; i < SIZE; i++) sum = sum * 31 + data[i];
  printf("%08x\n", sum);
}
