/* Five kinds of inline assembly, of which LLVM's assembler hardens only the first. */
long chase(long **p) { long r; __asm__ volatile("movq (%1), %0\n\tmovq (%0), %0" : "=&r"(r) : "r"(p) : "memory"); return r; }
int same(const char *a, const char *b, unsigned long n) { char z; __asm__ volatile("repe cmpsb\n\tsetz %0" : "=q"(z), "+S"(a), "+D"(b), "+c"(n) :: "memory", "cc"); return z; }
long via_lods(long **p) { long r; __asm__ volatile("lodsq\n\tmovq (%%rax), %%rax" : "=a"(r), "+S"(p) :: "memory"); return r; }
long via_bytes(long **p) { long r; __asm__ volatile(".byte 0x48,0x8b,0x07\n\tmovq (%%rax), %%rax" : "=a"(r) : "D"(p) : "memory"); return r; }
void go(void (**p)(void)) { __asm__ volatile("callq *(%0)" :: "r"(p) : "memory"); }
