/* Calls each function of `cases` with every register, the flags and some memory set from a seed, and prints them after.
   %rdi and %rsi point into the memory, whose first words point into it again. %rcx is from 0 to 3. */
#include <stdint.h>
#include <stdio.h>
#include <sys/mman.h>

extern void (*const cases[])(void);
uint64_t registers[16], flags;
void (*target)(void);

void call_target(void);
__asm__(".text\n"
        "call_target:\n"
        ".irp r, rbx, rbp, r12, r13, r14, r15\n push %\\r\n .endr\n"
        "push flags(%rip)\n popf\n"
        ".set at, 0\n"
        ".irp r, rax, rcx, rdx, rbx, rbp, rsi, rdi, r8, r9, r10, r11, r12, r13, r14, r15\n"
        "mov registers+at(%rip), %\\r\n .set at, at+8\n .endr\n"
        "call *target(%rip)\n"
        ".set at, 0\n"
        ".irp r, rax, rcx, rdx, rbx, rbp, rsi, rdi, r8, r9, r10, r11, r12, r13, r14, r15\n"
        "mov %\\r, registers+at(%rip)\n .set at, at+8\n .endr\n"
        "pushf\n pop flags(%rip)\n cld\n"
        ".irp r, r15, r14, r13, r12, rbp, rbx\n pop %\\r\n .endr\n"
        "ret\n");

enum { RCX = 1, RSI = 5, RDI = 6, WORDS = 512, POINTERS = 16, STATUS_FLAGS = 0x8d5 };

static uint64_t state;
static uint64_t next(void) { return state ^= state << 13, state ^= state >> 7, state ^= state << 17; }

int main(void) {
  uint64_t *memory = mmap((void *)0x10000000, 8 * WORDS, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0);
  for (int which = 0; (target = cases[which]); which++) {
    for (int seed = 1; seed <= 8; seed++) {
      state = seed * 0x9e3779b97f4a7c15u;
      for (int i = 0; i < WORDS; i++) memory[i] = i < POINTERS ? (uint64_t)(memory + 128 + next() % 128) : next() & 0x0101010101010101;
      for (int i = 0; i < 15; i++) registers[i] = next();
      registers[RCX] = seed % 4;
      registers[RDI] = (uint64_t)memory;
      registers[RSI] = (uint64_t)(memory + 64);
      flags = next() & STATUS_FLAGS;
      call_target();
      uint64_t sum = 0;
      for (int i = 0; i < WORDS; i++) sum = sum * 31 + memory[i];
      printf("case %d:", which);
      for (int i = 0; i < 15; i++) printf(" %lx", registers[i]);
      printf(" flags %lx memory %lx\n", flags & STATUS_FLAGS, sum);
    }
  }
}
