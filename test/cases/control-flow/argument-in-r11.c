// A call through a pointer that has an argument in %r11, which lvi-cfi's thunk needs. It prints 66.
#include <stdio.h>
#define PN __attribute__((preserve_none))
typedef PN long (*F)(long,long,long,long,long,long,long,long,long,long,long);
PN long sum(long a,long b,long c,long d,long e,long f,long g,long h,long i,long j,long k){return a+b+c+d+e+f+g+h+i+j+k;}
F hook = sum;
int main(void){ printf("%ld\n", hook(1,2,3,4,5,6,7,8,9,10,11)); }
