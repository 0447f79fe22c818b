// Compresses and restores data with zstd. Its Huffman decoder is in assembly, and runs on a processor with BMI2.
#include "driver.h"
#include <zstd.h>

enum { LARGEST = 300000 };

static uint8_t input[LARGEST], packed[ZSTD_COMPRESSBOUND(LARGEST)], restored[LARGEST];

// The size of the alphabet decides which of the two Huffman decoders is chosen.
static void fill_compressible(size_t size, unsigned alphabet) {
  for (size_t i = 0; i < size; i++) {
    int repeats = i > 1000 && i / 50 % 4 == 0;
    unsigned limit = 1 + next_random() % alphabet;
    input[i] = repeats ? input[i - 777] : next_random() % limit;
  }
}

int main(void) {
  const int levels[] = {-3, 1, 3, 5, 7, 10, 13, 16, 19};
  for (unsigned alphabet = 4; alphabet <= 256; alphabet *= 4) {
    for (size_t size = 1; size <= LARGEST; size = size * 3 + 1) {
      fill_compressible(size, alphabet);
      for (size_t i = 0; i < COUNT(levels); i++) {
        size_t packed_size = ZSTD_compress(packed, sizeof packed, input, size, levels[i]);
        REQUIRE(!ZSTD_isError(packed_size));
        absorb(packed, packed_size);
        memset(restored, 0, size);
        REQUIRE(ZSTD_decompress(restored, size, packed, packed_size) == size);
        REQUIRE(memcmp(restored, input, size) == 0);
      }
    }
    report("alphabet");
  }
}
