/* Expands a path that contains *, ? or [ ], for the `include` directive. glob() is unsuitable
 * because it silently skips a directory that it cannot enter, and that directory might hold the
 * file that sets the password. */
#ifndef SERVER_CONFIG_PATTERN_H
#define SERVER_CONFIG_PATTERN_H

#include <stdbool.h>

/* Called with `error` 0 for a matching file, or with an errno value for a directory that cannot be
 * listed or a pattern that is too long. Returns false to stop the expansion. */
typedef bool pattern_visitor(const char *path, int error, void *context);

/* Visits the matches in byte order. A path without wildcards is visited whether or not it exists.
 * Returns false if the visitor stopped the expansion. */
bool pattern_each(const char *pattern, pattern_visitor *visit, void *context);

#endif
