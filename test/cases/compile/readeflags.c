/* llc cannot read back the pop that this makes. */
#include <x86intrin.h>
unsigned long rd(void) { return __readeflags(); }
