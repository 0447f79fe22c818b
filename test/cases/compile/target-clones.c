/* The clones have target features of their own. */
__attribute__((target_clones("avx2", "default"))) int f(int **p) { return **p; }
int g(int **p) { return f(p) + 1; }
