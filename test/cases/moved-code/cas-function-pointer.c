/* A compare-and-swap only compares a function's address, and computes nothing from it. */
static int first_time(int);
static int (*volatile slot)(int) = first_time;
int quick(int);
static int first_time(int v) { __sync_val_compare_and_swap(&slot, first_time, quick); return quick(v) + 1; }
int go(int v) { return slot(v); }
