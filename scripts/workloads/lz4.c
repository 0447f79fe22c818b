/* Compresses text quickly and then hard, and restores it. Debian: the source of lz4. */
#include "lib/lz4.c"
#include "lib/lz4hc.c"
#include <stdio.h>

static char text[400000], packed[420000], unpacked[400000];

int main(void) {
  static const char *const words[] = {"load", "value", "fence", "the", "of", "a", "branch", "enclave"};
  int length = 0;
  for (unsigned x = 1; length < sizeof text - 32; x = x * 1664525 + 1013904223)
    length += sprintf(text + length, x >> 20 & 7 ? "%s " : "%s %u\n", words[x >> 29], x >> 12 & 1023);
  for (int round = 0; round < 11; round++) {
    int size = round ? LZ4_compress_fast(text, packed, length, sizeof packed, round)
                     : LZ4_compress_HC(text, packed, length, sizeof packed, 6);
    int restored = LZ4_decompress_safe(packed, unpacked, size, sizeof unpacked);
    if (restored != length || memcmp(text, unpacked, length)) return 1;
    printf("%d\n", size);
  }
}
