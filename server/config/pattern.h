/* The files that a path with *, ? or [ ] stands for. glob() will not do: it passes over a directory
 * that it cannot enter without a word, and with it perhaps the file that sets the password. */
#ifndef SERVER_CONFIG_PATTERN_H
#define SERVER_CONFIG_PATTERN_H

#include <stdbool.h>

/* `error` is 0 for a file, and an errno for a directory that cannot be listed. False to stop. */
typedef bool pattern_visitor(const char *path, int error, void *context);

/* Visit the matches in byte order. A plain path is visited whether or not it exists. */
bool pattern_each(const char *pattern, pattern_visitor *visit, void *context);

#endif
