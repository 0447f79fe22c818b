/* With both options, a check of the return address follows the call of __stack_chk_fail, which never returns. */
void fill(char *);
int first(void) { char b[32]; fill(b); return b[0]; }
