/* -fsanitize=function gives it prologue data, or prefix data. */
int f(int **p) { return **p; }
