// With -mapxf, nothing may be decoded from the middle of an instruction.
unsigned long mix(unsigned long *p, unsigned long a, unsigned long b) { return ((*p << 3) ^ a) - (b >> 7); }
