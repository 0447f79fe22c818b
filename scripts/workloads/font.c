/* Draws the letters of a font at many sizes. Debian: libstb-dev, fonts-dejavu-core. */
#define STB_TRUETYPE_IMPLEMENTATION
#include <stb/stb_truetype.h>
#include <stdio.h>

static unsigned char file[1 << 20];

int main(void) {
  FILE *input = fopen("/usr/share/fonts/truetype/dejavu/DejaVuSerif.ttf", "rb");
  stbtt_fontinfo font;
  unsigned sum = 0;
  if (!input || !fread(file, 1, sizeof file, input) || !stbtt_InitFont(&font, file, 0)) return 1;
  for (int size = 8; size < 72; size++) {
    for (int letter = 33; letter < 256; letter++) {
      int w, h;
      unsigned char *pixels = stbtt_GetCodepointBitmap(&font, 0, stbtt_ScaleForPixelHeight(&font, size), letter, &w, &h, 0, 0);
      for (int i = 0; i < w * h; i++) sum = sum * 31 + pixels[i];
      stbtt_FreeBitmap(pixels, 0);
    }
  }
  printf("%u\n", sum);
}
