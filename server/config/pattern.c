#include "server/config/pattern.h"

#include "proto/buffer.h"

#include <dirent.h>
#include <errno.h>
#include <fnmatch.h>
#include <limits.h>
#include <stddef.h>
#include <stdlib.h>
#include <sys/stat.h>

#define WILDCARDS "*?[\\"

static bool is_absent(int error)
{
    return error == ENOENT || error == ENOTDIR;
}

/* Expands the first path component that has a wildcard, and recurses for each match. The first
 * `known` bytes of `pattern` are already expanded, so wildcard characters in them are literal. */
static bool expand(const char *pattern, size_t known, pattern_visitor *visit, void *context)
{
    size_t start = known + strcspn(pattern + known, WILDCARDS);
    if (!pattern[start]) {
        struct stat status;
        return (known > 0 && lstat(pattern, &status) != 0 && is_absent(errno)) ||
               visit(pattern, 0, context);
    }
    const char *rest = pattern + start + strcspn(pattern + start, "/");
    while (start > 0 && pattern[start - 1] != '/')
        start--;

    struct buffer folder = {0}, wanted = {0}, next = {0};
    buffer_printf(&folder, "%.*s%s", (int)start, pattern, start > 0 ? "" : ".");
    buffer_printf(&wanted, "%.*s", (int)(rest - pattern - (ptrdiff_t)start), pattern + start);
    struct dirent **entries = NULL;
    int count = scandir(folder.data, &entries, NULL, alphasort);
    bool going = count >= 0 || is_absent(errno) || visit(folder.data, errno, context);
    for (int i = 0; i < count; free(entries[i++])) {
        if (!going || fnmatch(wanted.data, entries[i]->d_name, FNM_PERIOD) != 0)
            continue;
        next.length = 0;
        buffer_printf(&next, "%.*s%s%s", (int)start, pattern, entries[i]->d_name, rest);
        going = expand(next.data, next.length - strlen(rest), visit, context);
    }
    free(entries);
    buffer_free(&folder);
    buffer_free(&wanted);
    buffer_free(&next);
    return going;
}

bool pattern_each(const char *pattern, pattern_visitor *visit, void *context)
{
    return strlen(pattern) < PATH_MAX ? expand(pattern, 0, visit, context)
                                      : visit(pattern, ENAMETOOLONG, context);
}
