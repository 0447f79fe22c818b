/* Compresses text and restores it. Debian: the source of bzip2. */
#include "blocksort.c"
#include "huffman.c"
#include "crctable.c"
#include "randtable.c"
#include "compress.c"
#include "decompress.c"
#include "bzlib.c"

static char text[400000], packed[400000], unpacked[400000];

int main(void) {
  static const char *const words[] = {"load", "value", "fence", "the", "of", "a", "branch", "enclave"};
  unsigned length = 0, size = sizeof packed, restored = sizeof unpacked;
  for (unsigned x = 1; length < sizeof text - 32; x = x * 1664525 + 1013904223)
    length += sprintf(text + length, x >> 20 & 7 ? "%s " : "%s %u\n", words[x >> 29], x >> 12 & 1023);
  if (BZ2_bzBuffToBuffCompress(packed, &size, text, length, 5, 0, 0) != BZ_OK) return 1;
  if (BZ2_bzBuffToBuffDecompress(unpacked, &restored, packed, size, 0, 0) != BZ_OK) return 1;
  printf("%u %u %d\n", size, restored, memcmp(text, unpacked, length));
}
