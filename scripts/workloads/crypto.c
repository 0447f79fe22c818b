/* Derives a key with Argon2id and hashes messages with BLAKE2b: the reference code in the npm package argon2. */
#define ARGON2_NO_THREADS
#include <../src/argon2.c>
#include <../src/blake2/blake2b.c>
#include <../src/core.c>
#include <../src/encoding.c>
#include <../src/ref.c>

int main(void) {
  static unsigned char message[1024];
  unsigned char key[32], digest[32];
  if (argon2id_hash_raw(3, 8192, 2, "correct horse", 13, "mirfence salt", 13, key, sizeof key) != ARGON2_OK) return 1;
  for (int i = 0; i < 50000; i++) {
    blake2b(digest, sizeof digest, message, i % sizeof message, key, sizeof key);
    message[i % sizeof message] ^= digest[i % sizeof digest];
  }
  for (unsigned i = 0; i < sizeof digest; i++) printf("%02x", digest[i]);
  printf("\n");
}
