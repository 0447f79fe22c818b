// Compresses and decompresses images with libjpeg-turbo. The JSIMD_FORCE variables choose its NASM code.
#include "driver.h"
#include <jpeglib.h>

enum { WIDEST = 131, HEIGHT = 37, MOST_COMPONENTS = 4 };

static const J_COLOR_SPACE SPACES[] = {JCS_RGB, JCS_EXT_RGB, JCS_EXT_BGR, JCS_EXT_RGBX, JCS_EXT_BGRX, JCS_EXT_XRGB, JCS_EXT_XBGR};
static const J_DCT_METHOD METHODS[] = {JDCT_ISLOW, JDCT_IFAST, JDCT_FLOAT};

static struct jpeg_error_mgr errors;
static _Alignas(32) uint8_t row[2 * WIDEST * MOST_COMPONENTS];

static unsigned long compress(unsigned char **file, J_COLOR_SPACE space, J_DCT_METHOD method) {
  struct jpeg_compress_struct job = {.err = jpeg_std_error(&errors)};
  unsigned long size = 0;
  jpeg_create_compress(&job);
  jpeg_mem_dest(&job, file, &size);
  job.image_width = 1 + next_random() % WIDEST;
  job.image_height = HEIGHT;
  job.in_color_space = space;
  job.input_components = space == JCS_RGB || space == JCS_EXT_RGB || space == JCS_EXT_BGR ? 3 : 4;
  jpeg_set_defaults(&job);
  jpeg_set_quality(&job, 20 + next_random() % 80, TRUE);
  job.dct_method = method;
  job.comp_info[0].h_samp_factor = 1 + next_random() % 2;
  job.comp_info[0].v_samp_factor = 1 + next_random() % 2;
  if (next_random() % 6 == 0) jpeg_set_colorspace(&job, JCS_GRAYSCALE);
  if (next_random() % 3 == 0) jpeg_simple_progression(&job);
  jpeg_start_compress(&job, TRUE);
  for (int y = 0; y < HEIGHT; y++) {
    for (size_t x = 0; x < sizeof row; x++) row[x] = x + 5 * y + next_random() % 40;
    jpeg_write_scanlines(&job, &(JSAMPROW){row}, 1);
  }
  jpeg_finish_compress(&job);
  jpeg_destroy_compress(&job);
  return size;
}

static void decompress(unsigned char *file, unsigned long size, J_COLOR_SPACE space, J_DCT_METHOD method, int shrink) {
  struct jpeg_decompress_struct job = {.err = jpeg_std_error(&errors)};
  jpeg_create_decompress(&job);
  jpeg_mem_src(&job, file, size);
  jpeg_read_header(&job, TRUE);
  job.out_color_space = space;
  job.dct_method = method;
  job.scale_denom = shrink;
  job.do_fancy_upsampling = next_random() % 2;
  jpeg_start_decompress(&job);
  while (job.output_scanline < job.output_height) {
    jpeg_read_scanlines(&job, &(JSAMPROW){row}, 1);
    absorb(row, job.output_width * job.output_components);
  }
  jpeg_finish_decompress(&job);
  jpeg_destroy_decompress(&job);
}

int main(void) {
  for (size_t s = 0; s < COUNT(SPACES); s++) {
    for (int round = 0; round < 60; round++) {
      J_DCT_METHOD method = METHODS[round % COUNT(METHODS)];
      unsigned char *file = NULL;
      unsigned long size = compress(&file, SPACES[s], method);
      absorb(file, size);
      for (int shrink = 1; shrink <= 8; shrink *= 2) decompress(file, size, SPACES[s], method, shrink);
      free(file);
    }
    report("colour space");
  }
}
