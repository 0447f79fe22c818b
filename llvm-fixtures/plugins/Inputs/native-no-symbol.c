int optimise(void) { return 0; }
