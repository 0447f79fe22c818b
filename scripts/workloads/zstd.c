/* Drives zstd's hand-written 4X2 Huffman decoder. Debian: the source of libzstd. */
#include <stdio.h>
#include <string.h>
#include "common/huf.h"

enum { SIZE = 100000 };
static unsigned char text[SIZE], packed[2 * SIZE], unpacked[SIZE];
static unsigned long work[HUF_WORKSPACE_SIZE];

int main(void) {
  for (unsigned i = 0, x = 1; i < SIZE; i++) x = x * 1664525 + 1013904223, text[i] = (x >> 28) * (x >> 24 & 3);
  size_t size = HUF_compress4X_repeat(packed, sizeof packed, text, SIZE, 255, 11, work, sizeof work, 0, 0, 0);
  HUF_CREATE_STATIC_DTABLEX2(table, 11);
  size_t header = HUF_readDTableX2_wksp(table, packed, size, work, sizeof work, HUF_flags_bmi2);
  if (HUF_isError(size) || HUF_isError(header)) return 1;
  for (int i = 0; i < 1000; i++)
    if (HUF_decompress4X_usingDTable(unpacked, SIZE, packed + header, size - header, table, HUF_flags_bmi2) != SIZE) return 1;
  return memcmp(text, unpacked, SIZE) != 0;
}
