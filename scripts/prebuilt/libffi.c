// Makes calls and closures with libffi, for each class of result and in both calling conventions. libffi picks the code
// for a result by a jump into slots of a fixed size, and a closure starts in a table of trampolines that it maps again.
#include "driver.h"
#include <complex.h>
#include <ffi.h>

#define STRUCTURE(...) (&(ffi_type){.type = FFI_TYPE_STRUCT, .elements = (ffi_type *[]){__VA_ARGS__, NULL}})

typedef struct { int64_t a, b; } two_integers;
typedef struct { double a, b; } two_doubles;
typedef struct { int64_t a; double b; } integer_double;
typedef struct { double a; int64_t b; } double_integer;
typedef struct { uint8_t a, b, c; } three_bytes;
typedef struct { int64_t a, b, c, d; } large;

// Enough arguments of both classes that some go on the stack. With more closures than one table of trampolines holds,
// every trampoline runs.
enum { ARGUMENTS = 20, CLOSURES = 300 };

// Calls the function at `target` with the closure's own arguments.
static void forward(ffi_cif *cif, void *result, void **arguments, void *target) { ffi_call(cif, target, result, arguments); }

static void *closure_for(ffi_cif *cif, void (*handler)(ffi_cif *, void *, void **, void *), void *data) {
  void *code;
  ffi_closure *closure = ffi_closure_alloc(sizeof *closure, &code);
  REQUIRE(closure && ffi_prep_closure_loc(closure, cif, handler, data, code) == FFI_OK);
  return code;
}

// Defines a function that gives one of two values, and a check that calls it through a closure that forwards to it.
#define DEFINE_CHECK(name, type, convention, abi)                                                                      \
  static convention type choose_##name(int which, type first, double other, type second) {                             \
    return which + other == 1.5 ? first : second;                                                                      \
  }                                                                                                                    \
  static void check_##name(ffi_type *described, type first, type second, size_t significant_bytes) {                   \
    ffi_cif cif;                                                                                                       \
    ffi_type *types[] = {&ffi_type_sint, described, &ffi_type_double, described};                                      \
    REQUIRE(ffi_prep_cif(&cif, abi, COUNT(types), described, types) == FFI_OK);                                        \
    __typeof__(&choose_##name) closure = closure_for(&cif, forward, choose_##name);                                    \
    for (int which = 0; which < 2; which++) {                                                                          \
      type result = closure(which, first, 0.5, second);                                                                \
      REQUIRE(memcmp(&result, which ? &first : &second, significant_bytes) == 0);                                      \
      absorb(&result, significant_bytes);                                                                              \
    }                                                                                                                  \
    report(#name);                                                                                                     \
  }

#define FOR_EACH_TYPE(action)                                                                                          \
  action(uint8_t, &ffi_type_uint8) action(int8_t, &ffi_type_sint8) action(uint16_t, &ffi_type_uint16)                  \
  action(int16_t, &ffi_type_sint16) action(uint32_t, &ffi_type_uint32) action(int32_t, &ffi_type_sint32)               \
  action(int64_t, &ffi_type_sint64) action(float, &ffi_type_float) action(double, &ffi_type_double)                    \
  action(two_integers, STRUCTURE(&ffi_type_sint64, &ffi_type_sint64))                                                  \
  action(two_doubles, STRUCTURE(&ffi_type_double, &ffi_type_double))                                                   \
  action(integer_double, STRUCTURE(&ffi_type_sint64, &ffi_type_double))                                                \
  action(double_integer, STRUCTURE(&ffi_type_double, &ffi_type_sint64))                                                \
  action(three_bytes, STRUCTURE(&ffi_type_uint8, &ffi_type_uint8, &ffi_type_uint8))                                    \
  action(large, STRUCTURE(&ffi_type_sint64, &ffi_type_sint64, &ffi_type_sint64, &ffi_type_sint64))

#define DEFINE_BOTH(type, described)                                                                                   \
  DEFINE_CHECK(unix_##type, type, , FFI_UNIX64)                                                                        \
  DEFINE_CHECK(windows_##type, type, __attribute__((ms_abi)), FFI_GNUW64)

#define RUN_BOTH(type, described)                                                                                      \
  {                                                                                                                    \
    type values[2];                                                                                                    \
    fill_random(values, sizeof values);                                                                                \
    check_unix_##type(described, values[0], values[1], sizeof(type));                                                  \
    check_windows_##type(described, values[0], values[1], sizeof(type));                                               \
  }

FOR_EACH_TYPE(DEFINE_BOTH)
DEFINE_CHECK(long_double, long double, , FFI_UNIX64)
DEFINE_CHECK(complex_float, complex float, , FFI_UNIX64)
DEFINE_CHECK(complex_double, complex double, , FFI_UNIX64)
DEFINE_CHECK(complex_long_double, complex long double, , FFI_UNIX64)

static void absorb_arguments(ffi_cif *cif, void *result, void **arguments, void *number) {
  absorb_number((intptr_t)number);
  for (unsigned i = 0; i < cif->nargs; i++) absorb(arguments[i], cif->arg_types[i]->size);
}

static void random_signatures(void) {
  ffi_type *choices[] = {&ffi_type_sint8, &ffi_type_uint16, &ffi_type_sint32, &ffi_type_pointer,
                         &ffi_type_float, &ffi_type_double, STRUCTURE(&ffi_type_double, &ffi_type_double)};
  for (intptr_t number = 0; number < CLOSURES; number++) {
    ffi_cif cif;
    ffi_type *types[ARGUMENTS];
    two_integers values[ARGUMENTS];
    void *arguments[ARGUMENTS];
    fill_random(values, sizeof values);
    for (int i = 0; i < ARGUMENTS; i++) {
      types[i] = choices[next_random() % COUNT(choices)];
      arguments[i] = &values[i];
    }
    REQUIRE(ffi_prep_cif(&cif, FFI_UNIX64, number % ARGUMENTS, &ffi_type_void, types) == FFI_OK);
    ffi_call(&cif, closure_for(&cif, absorb_arguments, (void *)number), NULL, arguments);
  }
  report("random signatures");
}

static void variadic(void) {
  ffi_cif cif;
  ffi_type *types[] = {&ffi_type_pointer, &ffi_type_double, &ffi_type_sint};
  void *arguments[] = {&(const char *){"variadic %g %d\n"}, &(double){2.5}, &(int){7}};
  ffi_arg printed;
  REQUIRE(ffi_prep_cif_var(&cif, FFI_UNIX64, 1, COUNT(types), &ffi_type_sint, types) == FFI_OK);
  ffi_call(&cif, FFI_FN(printf), &printed, arguments);
}

int main(void) {
  enum { X87_BYTES = 10 };
  FOR_EACH_TYPE(RUN_BOTH)
  check_long_double(&ffi_type_longdouble, 1.25L, -3e100L, X87_BYTES);
  check_complex_float(&ffi_type_complex_float, 1 + 2 * I, 3 - 4 * I, sizeof(complex float));
  check_complex_double(&ffi_type_complex_double, 1 + 2 * I, 3 - 4 * I, sizeof(complex double));
  check_complex_long_double(&ffi_type_complex_longdouble, 1 + 2 * I, 3 - 4 * I, X87_BYTES);
  random_signatures();
  variadic();
}
