/* Linked into a program whose fences were replaced by increments. Prints their count at exit. */
#include <stdio.h>

unsigned long fence_count, fence_scratch;

__attribute__((destructor)) static void print_count(void) { fprintf(stderr, "%lu\n", fence_count); }
