/* The shell commands that follow a refusal to start, and get the operator out of it. Each is
 * reported as a line that ends with "run: COMMAND". None of them deletes anything.
 *
 * The functions return false, as log_fatal() does. Paths are relative to the data directory. */
#ifndef SERVER_PERSIST_RECOVERY_REMEDY_H
#define SERVER_PERSIST_RECOVERY_REMEDY_H

#include <stdbool.h>
#include <stdint.h>

struct store;

/* One snapshot or single-file AOF, or else the files of the AOF with the prefix `name`. */
struct data_files {
    const char *name;
    bool is_in_aof_dir;
};

/* For files that do not load: salvages the directory, or only `snapshot` unless that is NULL. A
 * server's command also puts the result in the place of the old files. A snapshot beside a damaged
 * AOF is offered too. */
bool remedy_salvage(const struct store *store, const char *snapshot);
/* Sets files aside, in order to start without them. */
bool remedy_set_aside(const struct store *store, struct data_files files);
/* For an errno from using the directory `path` or a file in it. Reports nothing unless the
 * directory is missing or permission is denied. */
bool remedy_access(const struct store *store, const char *path, int error);
/* For a `dir` setting that names nothing. */
bool remedy_missing_dir(const char *dir);
/* For a torn tail, from `end` on, that cannot be saved beside its file. */
bool remedy_torn_tail(const struct store *store, const char *path, uint64_t end);

#endif
