// What a program that is linked against glibc leaves open.

const START_UP = /^(?:_init|_fini|_start|frame_dummy|.*_tm_clones|__do_global_dtors_aux|\.plt.*|.*@plt)$/;

/** The names of an audit's open functions, apart from the C library's start-up code and the PLT. */
export function openBeyondStartUp(functions) {
  const open = functions.filter(({ openSinks, unprotected }) => openSinks + unprotected.length > 0);
  return open.map(({ name }) => name).filter((name) => !START_UP.test(name));
}
