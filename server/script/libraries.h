/* The compiled form of the engine's kept libraries. It has a Lua state of its own, which neither
 * EVAL nor SCRIPT FLUSH can reach. A library from a file or a primary is compiled when a command
 * first needs it. If that fails, it is still kept, and the server log says why. */
#ifndef SERVER_SCRIPT_LIBRARIES_H
#define SERVER_SCRIPT_LIBRARIES_H

#include "server/script/library.h"

/* What happens to the existing libraries when others are added. */
enum libraries_policy { LIBRARIES_APPEND, LIBRARIES_REPLACE, LIBRARIES_FLUSH };

/* The lookups return NULL if there is no match, or if scripts are turned off. Only the names of
 * functions ignore case. */
const struct library *libraries_find(struct engine *engine, struct slice name);
const struct function *libraries_find_function(struct engine *engine, struct slice name);
/* Returns a kept library that has failed to load, or NULL. */
const struct library *libraries_find_broken(struct engine *engine);
size_t libraries_count_functions(struct engine *engine);

/* Compiles the libraries of `added`, and moves them to the engine's kept libraries. Under
 * LIBRARIES_APPEND, their names must be new. On failure this changes nothing, appends the reason to
 * `error` and returns false. */
bool libraries_add(struct engine *engine, struct kept_libraries *added,
                   enum libraries_policy policy, struct buffer *error);
/* Frees all compiled libraries, and closes their Lua. The kept libraries are not affected. */
void libraries_free(struct engine *engine);

#endif
