/* A tail call through the PLT. */
void g(void); void f(void) { g(); }
