long chase(long **pointer) { return **pointer; }
