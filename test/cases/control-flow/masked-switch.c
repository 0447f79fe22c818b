// Speculative load hardening masks this switch's table and target.
struct o {int (*f)(int*); int (*g[4])(int*); int *p;};
static int w[8]={1,2,3,4,5,6,7,8};
static __attribute__((noinline)) int h(int*p){return p[p[0]];}
static __attribute__((noinline)) int k(int*p){return p[p[1]]+1;}
static int (*const fns[])(int*)={h,k,0,h};
__attribute__((cold,noinline)) static int bad(int*p){return p[p[3]];}
int sw(int n,int**p,struct o*o){int s=0;for(int i=0;i<n;i++){int*q=p[i];switch(*q){case 0:s+=q[1];case 1:s+=h(q);break;case 2:s^=w[n-4];break;case 3:s+=bad(q);break;case 4:return o->g[n](q);case 5:s+=fns[n](q);break;case 7:s*=q[s];break;default:__builtin_unreachable();}}return s;}
