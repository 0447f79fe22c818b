// Encodes a moving pattern with x264. The argument names the newest instruction set that its NASM code may use.
#include "driver.h"
#include <x264.h>

enum { WIDTH = 176, HEIGHT = 112, FRAMES = 8 };

#define SSE2 (X264_CPU_MMX | X264_CPU_MMX2 | X264_CPU_SSE | X264_CPU_SSE2 | X264_CPU_SSE2_IS_FAST)
#define SSSE3 (SSE2 | X264_CPU_SSE3 | X264_CPU_SSSE3)
#define AVX (SSSE3 | X264_CPU_SSE4 | X264_CPU_SSE42 | X264_CPU_AVX)

static const struct { const char *name; uint32_t allowed, added; } LEVELS[] = {
    {"none", 0},
    {"mmx2", X264_CPU_MMX | X264_CPU_MMX2},
    {"sse2", SSE2},
    {"ssse3", SSSE3},
    // The code for loads that cross a cache line jumps into slots of a fixed size.
    {"ssse3-cache64", SSSE3, X264_CPU_CACHELINE_64},
    {"avx", AVX},
    {"avx2", ~X264_CPU_AVX512},
    {"avx512", ~0u},
};

static void paint(x264_image_t *image, int frame, int depth, int space) {
  for (int plane = 0; plane < image->i_plane; plane++) {
    int height = plane > 0 && space == X264_CSP_I420 ? HEIGHT / 2 : HEIGHT;
    int width = plane > 0 && space != X264_CSP_I444 ? WIDTH / 2 : WIDTH;
    for (int y = 0; y < height; y++) {
      uint8_t *row = image->plane[plane] + y * image->i_stride[plane];
      for (int x = 0; x < width; x++) {
        int moved = x + frame * (1 + y / 20);
        int sample = (moved * moved / 40 + (moved / 9 ^ y / 7) * 11 + next_random() % 6) % 200 + 4 * frame;
        if (depth > 8) ((uint16_t *)row)[x] = sample << (depth - 8);
        else row[x] = sample;
      }
    }
  }
}

static void encode_frame(x264_t *encoder, x264_picture_t *picture) {
  x264_nal_t *units;
  x264_picture_t encoded;
  int count;
  int size = x264_encoder_encode(encoder, &units, &count, picture, &encoded);
  REQUIRE(size >= 0);
  if (size > 0) absorb(units[0].p_payload, size);
}

static void encode(size_t level, const char *preset, int depth, int space, int is_interlaced) {
  x264_param_t settings;
  REQUIRE(x264_param_default_preset(&settings, preset, NULL) == 0);
  settings.cpu &= LEVELS[level].allowed;
  settings.cpu |= LEVELS[level].added;
  settings.i_threads = 1;
  // Otherwise the AVX-512 code gives results that depend on uninitialised memory.
  settings.b_cpu_independent = 1;
  settings.i_width = WIDTH;
  settings.i_height = HEIGHT;
  settings.i_bitdepth = depth;
  settings.i_csp = space;
  settings.b_interlaced = is_interlaced;
  settings.i_log_level = X264_LOG_ERROR;
  x264_t *encoder = x264_encoder_open(&settings);
  x264_picture_t picture;
  REQUIRE(encoder && x264_picture_alloc(&picture, space | (depth > 8 ? X264_CSP_HIGH_DEPTH : 0), WIDTH, HEIGHT) == 0);
  for (int frame = 0; frame < FRAMES; frame++) {
    paint(&picture.img, frame, depth, space);
    picture.i_pts = frame;
    encode_frame(encoder, &picture);
  }
  while (x264_encoder_delayed_frames(encoder)) encode_frame(encoder, NULL);
  x264_picture_clean(&picture);
  x264_encoder_close(encoder);
  report(preset);
}

int main(int argc, char **argv) {
  REQUIRE(argc == 2);
  size_t level = 0;
  while (strcmp(LEVELS[level].name, argv[1]) != 0) {
    level++;
    REQUIRE(level < COUNT(LEVELS));
  }
  for (int depth = 8; depth <= 10; depth += 2) {
    encode(level, "ultrafast", depth, X264_CSP_I420, 0);
    encode(level, "veryfast", depth, X264_CSP_I444, 0);
    encode(level, "medium", depth, X264_CSP_I422, 1);
    encode(level, "veryslow", depth, X264_CSP_I420, 0);
  }
}
