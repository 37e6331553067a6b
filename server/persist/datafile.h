/* A snapshot or AOF file that is being loaded: buffered reads by offset, and error reporting.
 *
 * The first read error is kept in `error`, and from then on the file appears empty. Check `error`
 * before acting on an apparent end of file. */
#ifndef SERVER_PERSIST_DATAFILE_H
#define SERVER_PERSIST_DATAFILE_H

#include "core/base/slice.h"

#include <stdint.h>

struct store;

struct datafile {
    struct store *store;
    const char *path;
    int fd, dir;
    uint64_t size;
    int error; /* 0 or an errno. ECANCELED if the server was told to stop. */
    /* The read buffer. It holds the file's bytes from `window_start` to `window_end`. */
    char *window;
    uint64_t window_start, window_end;
    int64_t reported_ms; /* When progress was last reported in the server log. */
};

/* Opens `path`, which must stay valid until datafile_close(). `dir` is a descriptor of the
 * directory that contains the file. On failure, reports the reason and returns false. */
bool datafile_open(struct datafile *file, struct store *store, int dir, const char *path);
/* Also counts the whole file as loaded, in the store's progress. */
void datafile_close(struct datafile *file);

/* Returns the bytes from `offset` to `end`, or fewer if the file ends first or they do not fit in
 * the read buffer. They are valid until the next datafile_at() or datafile_byte(). */
struct slice datafile_at(struct datafile *file, uint64_t offset, uint64_t end);
/* Returns the byte at `offset`, or NUL past the end of the file. */
char datafile_byte(struct datafile *file, uint64_t offset);
/* The `read` callback for a struct rdb_source. Also tracks progress and calls loading_attend(). */
bool datafile_read(void *file, uint64_t offset, void *bytes, size_t size);

/* datafile_refuse() and datafile_refuse_named() report why the file cannot be loaded, and return
 * false. If a read has failed, its error is reported in place of `reason`. `noun` and `name` say
 * what was being loaded, such as "key" and the key's name. */
bool datafile_refuse(const struct datafile *file, uint64_t offset, const char *reason);
bool datafile_refuse_named(const struct datafile *file, uint64_t offset, const char *reason,
                           const char *noun, struct slice name);

#endif
