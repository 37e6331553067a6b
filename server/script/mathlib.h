/* Only Lua needs the C library's mathematics, whose pages would be a tenth of an empty server. So
 * the functions that LuaJIT calls are defined here, and pass on to a libm that is
 * loaded with Lua. */
#ifndef SERVER_SCRIPT_MATHLIB_H
#define SERVER_SCRIPT_MATHLIB_H

#include <stdbool.h>

/* They do this by themselves. False if there is no libm, and then they give NaN. */
bool mathlib_load(void);

#endif
