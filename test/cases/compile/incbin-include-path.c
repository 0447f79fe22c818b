/* The file is found on the include path. */
__asm__(".section .rodata\nblob: .incbin \"blob.bin\"\n.text");
int f(int *p) { return *p; }
