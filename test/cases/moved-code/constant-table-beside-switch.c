/* `weight` shares .rodata with the table of the switch, and holds no offset to code. */
static const int weight[]={3,1,4,1,5,9,2,6};
struct ctx{long(*alloc)(long);};
long g(long);
long f(struct ctx**c,unsigned k,long a,long b,long*(*slot)(void)){
 switch(k){case 0:a=g(a);break;case 1:a=g(b)+1;break;case 2:b=g(a)*2;break;case 3:a=g(4)-b;break;case 4:b=g(9);break;}
 *slot()=(weight[k&7]+a)*b+a;
 __asm__ volatile("":::"memory");
 return 1+(*c)->alloc(a);}
