// A table of the program's own, in a loaded section whose name starts as those of debug information do.
#include <stdio.h>

__attribute__((used, section(SECTION))) const char *const command = "reboot";

int main(void) {
  const char *const *volatile entry = &command;
  puts(*entry);
}
