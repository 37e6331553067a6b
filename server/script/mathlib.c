#include "server/script/mathlib.h"

#include <dlfcn.h>
#include <math.h>
#include <string.h>

/* clang-format off */
#define OF_ONE(X) \
    X(acos) X(asin) X(atan) X(cos) X(cosh) X(exp) X(log) X(log10) X(log2) X(sin) X(sinh) X(sqrt) \
    X(tan) X(tanh)
#define OF_TWO(X) X(atan2) X(fmod) X(pow)

#define PASS_ON_ONE(name) \
    static double (*real_##name)(double); \
    double name(double x) { return mathlib_load() ? real_##name(x) : NAN; }
#define PASS_ON_TWO(name) \
    static double (*real_##name)(double, double); \
    double name(double x, double y) { return mathlib_load() ? real_##name(x, y) : NAN; }

OF_ONE(PASS_ON_ONE)
OF_TWO(PASS_ON_TWO)
/* clang-format on */

static bool find(void *library, const char *name, void *function)
{
    void *address = dlsym(library, name);
    memcpy(function, &address, sizeof address);
    return address != NULL;
}

#define AND_FIND(name) &&find(library, #name, &real_##name)

bool mathlib_load(void)
{
    static bool loaded;
    void *library = loaded ? NULL : dlopen("libm.so.6", RTLD_NOW);
    return loaded || (loaded = library OF_ONE(AND_FIND) OF_TWO(AND_FIND));
}
