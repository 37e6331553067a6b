/* The file that says which files make up the append-only log, in Redis 7's format:
 *
 *     file appendonly.aof.2.base.rdb seq 2 type b
 *     file appendonly.aof.5.incr.aof seq 5 type i
 */
#ifndef SERVER_PERSIST_MANIFEST_H
#define SERVER_PERSIST_MANIFEST_H

#include "proto/buffer.h"
#include "server/persist/files.h"

#define MANIFEST_MAX_SEQUENCE (INT64_MAX / 2) /* Sequence numbers stay below it. */

struct manifest_file {
    char name[FILES_NAME_SIZE];
    int64_t sequence;
    bool is_base;
};

/* In the order of loading: the base, if there is one, comes first. All zeroes is empty. */
struct manifest {
    struct manifest_file *files;
    size_t count;
};

/* A file named as Redis would name it. */
struct manifest_file manifest_name_file(const char *prefix, int64_t sequence, bool is_base);
/* Whether a name has that shape. If so, *file describes it. */
bool manifest_recognize(const char *prefix, const char *name, struct manifest_file *file);

void manifest_add(struct manifest *manifest, const struct manifest_file *file);
bool manifest_has(const struct manifest *manifest, const char *name);
void manifest_free(struct manifest *manifest);

/* Gives NULL, or what is wrong with line *line. */
const char *manifest_parse(struct manifest *manifest, struct slice text, size_t *line);
void manifest_format(const struct manifest *manifest, struct buffer *text);

#endif
