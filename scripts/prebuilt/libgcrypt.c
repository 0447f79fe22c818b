// Runs libgcrypt's digests, ciphers, MACs and big numbers. Each argument names a processor feature to do without.
#include "driver.h"
#include <gcrypt.h>

// Algorithms have numbers below this, with gaps.
enum { ALGORITHMS = 600 };

static uint8_t key[64], input[LONGEST], output[LONGEST], restored[LONGEST];

static void digest(int algorithm) {
  size_t size = gcry_md_get_algo_dlen(algorithm);
  if (size == 0) return;
  FOR_EACH_LENGTH(length) {
    gcry_md_hash_buffer(algorithm, output, input, length);
    absorb(output, size);
  }
  report(gcry_md_algo_name(algorithm));
}

static int is_authenticated(int mode) {
  return mode == GCRY_CIPHER_MODE_GCM || mode == GCRY_CIPHER_MODE_OCB || mode == GCRY_CIPHER_MODE_POLY1305;
}

static void restart(gcry_cipher_hd_t handle, int mode, size_t block, size_t length) {
  REQUIRE(!gcry_cipher_reset(handle));
  int has_nonce = is_authenticated(mode);
  if (mode == GCRY_CIPHER_MODE_CTR) REQUIRE(!gcry_cipher_setctr(handle, key, block));
  else if (block > 1 || has_nonce) REQUIRE(!gcry_cipher_setiv(handle, key, has_nonce ? 12 : block));
  if (has_nonce) REQUIRE(!gcry_cipher_authenticate(handle, input, length));
  if (mode == GCRY_CIPHER_MODE_OCB) REQUIRE(!gcry_cipher_final(handle));
}

static void cipher(int algorithm, int mode) {
  gcry_cipher_hd_t handle;
  // The library refuses the modes that do not suit a cipher.
  if (gcry_cipher_open(&handle, algorithm, mode, 0)) return;
  size_t block = gcry_cipher_get_algo_blklen(algorithm);
  size_t key_size = gcry_cipher_get_algo_keylen(algorithm) * (mode == GCRY_CIPHER_MODE_XTS ? 2 : 1);
  int needs_blocks = mode == GCRY_CIPHER_MODE_ECB || mode == GCRY_CIPHER_MODE_CBC || mode == GCRY_CIPHER_MODE_XTS;
  for (size_t longest = 16; longest <= LONGEST; longest += 7 + longest / 5) {
    size_t length = needs_blocks ? longest - longest % block : longest;
    REQUIRE(!gcry_cipher_setkey(handle, key, key_size));
    restart(handle, mode, block, length);
    REQUIRE(!gcry_cipher_encrypt(handle, output, length, input, length));
    absorb(output, length);
    if (is_authenticated(mode)) {
      uint8_t tag[16];
      REQUIRE(!gcry_cipher_gettag(handle, tag, sizeof tag));
      absorb(tag, sizeof tag);
    }
    REQUIRE(!gcry_cipher_setkey(handle, key, key_size));
    restart(handle, mode, block, length);
    REQUIRE(!gcry_cipher_decrypt(handle, restored, length, output, length));
    REQUIRE(memcmp(restored, input, length) == 0);
  }
  gcry_cipher_close(handle);
}

static void mac(int algorithm) {
  FOR_EACH_LENGTH(length) {
    gcry_mac_hd_t handle;
    size_t size = gcry_mac_get_algo_maclen(algorithm);
    REQUIRE(!gcry_mac_open(&handle, algorithm, 0, NULL));
    REQUIRE(!gcry_mac_setkey(handle, key, 32));
    REQUIRE(!gcry_mac_write(handle, input, length));
    REQUIRE(!gcry_mac_read(handle, output, &size));
    absorb(output, size);
    gcry_mac_close(handle);
  }
  report(gcry_mac_algo_name(algorithm));
}

static void absorb_big(gcry_mpi_t number) {
  size_t size;
  REQUIRE(!gcry_mpi_print(GCRYMPI_FMT_STD, output, sizeof output, &size, number));
  absorb(output, size);
}

static void big_numbers(void) {
  for (size_t size = 1; size < 300; size += 1 + size / 6) {
    gcry_mpi_t a, b, result = gcry_mpi_new(0);
    REQUIRE(!gcry_mpi_scan(&a, GCRYMPI_FMT_USG, input, size + 9, NULL));
    REQUIRE(!gcry_mpi_scan(&b, GCRYMPI_FMT_USG, input + 500, size, NULL));
    void (*const operations[])(gcry_mpi_t, gcry_mpi_t, gcry_mpi_t) = {gcry_mpi_add, gcry_mpi_sub, gcry_mpi_mul, gcry_mpi_mod};
    for (size_t i = 0; i < COUNT(operations); i++) {
      operations[i](result, a, b);
      absorb_big(result);
    }
    gcry_mpi_powm(result, b, b, a);
    gcry_mpi_rshift(result, result, 13);
    absorb_big(result);
  }
  report("big numbers");
}

int main(int argc, char **argv) {
  for (int i = 1; i < argc; i++) REQUIRE(!gcry_control(GCRYCTL_DISABLE_HWF, argv[i], NULL));
  REQUIRE(gcry_check_version(NULL));
  gcry_control(GCRYCTL_DISABLE_SECMEM, 0);
  gcry_control(GCRYCTL_INITIALIZATION_FINISHED, 0);
  fill_random(key, sizeof key);
  fill_random(input, sizeof input);
  const int block_modes[] = {GCRY_CIPHER_MODE_ECB, GCRY_CIPHER_MODE_CBC, GCRY_CIPHER_MODE_CFB, GCRY_CIPHER_MODE_OFB,
                             GCRY_CIPHER_MODE_CTR, GCRY_CIPHER_MODE_GCM, GCRY_CIPHER_MODE_OCB, GCRY_CIPHER_MODE_XTS};
  for (int algorithm = 1; algorithm < ALGORITHMS; algorithm++) {
    if (!gcry_md_test_algo(algorithm)) digest(algorithm);
    if (gcry_cipher_test_algo(algorithm)) continue;
    for (size_t i = 0; i < COUNT(block_modes); i++) cipher(algorithm, block_modes[i]);
    cipher(algorithm, GCRY_CIPHER_MODE_STREAM);
    cipher(algorithm, GCRY_CIPHER_MODE_POLY1305);
    report(gcry_cipher_algo_name(algorithm));
  }
  mac(GCRY_MAC_POLY1305);
  mac(GCRY_MAC_CMAC_AES);
  mac(GCRY_MAC_HMAC_SHA256);
  big_numbers();
  // The library's own known answers, those of its public-key algorithms included.
  REQUIRE(!gcry_control(GCRYCTL_SELFTEST));
}
