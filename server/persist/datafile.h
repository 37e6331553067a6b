/* A snapshot or a log that is being loaded: its bytes by offset, and what is said about it.
 *
 * The first failure to read sticks, and from then on the file seems empty. So check `error` before
 * acting on having found its end. */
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
    int error; /* An errno; ECANCELED if the server was told to stop. */
    char *window;
    uint64_t window_start, window_end;
    int64_t reported_ms;
};

/* `dir` is the directory that `path` leads into. On false the reason has been reported. */
bool datafile_open(struct datafile *file, struct store *store, int dir, const char *path);
void datafile_close(struct datafile *file);

/* The bytes from `offset` to `end`, or to the end of the file, or as many as are read at once.
 * They are good until the next call. */
struct slice datafile_at(struct datafile *file, uint64_t offset, uint64_t end);
/* NUL past the end. */
char datafile_byte(struct datafile *file, uint64_t offset);
/* The `read` of a struct rdb_source. */
bool datafile_read(void *file, uint64_t offset, void *bytes, size_t size);

/* Report why the file cannot be loaded, and give false. A failure to read takes the reason's place.
 * `noun` and `name` say what was being loaded. */
bool datafile_refuse(const struct datafile *file, uint64_t offset, const char *reason);
bool datafile_refuse_named(const struct datafile *file, uint64_t offset, const char *reason,
                           const char *noun, struct slice name);

#endif
