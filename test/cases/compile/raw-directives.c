/* Without the integrated assembler, several directives share a line. */
void mark(void) { __asm__(".pushsection .note.mine,\"a\"; .long 1; .popsection"); }
int f(int **p) { return **p; }
int g(int ***p) { return ***p; }
