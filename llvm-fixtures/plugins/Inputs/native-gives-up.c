int optimize_cut(void) { return -1; }
