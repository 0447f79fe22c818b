/* For speculative load hardening, which Open Enclave turns on. */
int tbl[256]; int get(unsigned char **p, int (*f)(int), int n){ if (n<10) return f(tbl[p[n][0]]) + 1; return 0; }
