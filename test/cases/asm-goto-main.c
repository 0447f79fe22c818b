/* Drives asm-goto.c. Prints "0 30 5". */
#include <stdio.h>

int first_or_zero(int *), through_asm(int **);

int main(void) {
  int none[] = {0, 1}, some[] = {5, 2, 30}, *pointer = some;
  printf("%d %d %d\n", first_or_zero(none), first_or_zero(some), through_asm(&pointer));
}
