int optimize_cut(void) { __builtin_trap(); }
