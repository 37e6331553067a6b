/* The manifest, which lists the files that make up the AOF, in Redis 7's format:
 *
 *     file appendonly.aof.2.base.rdb seq 2 type b
 *     file appendonly.aof.5.incr.aof seq 5 type i
 *
 * A comment before them holds the AOF's pairing, and one after them a checksum. */
#ifndef SERVER_PERSIST_AOF_MANIFEST_H
#define SERVER_PERSIST_AOF_MANIFEST_H

#include "server/persist/pairing.h"

#define MANIFEST_MAX_SEQUENCE (INT64_MAX / 2) /* Sequence numbers stay below it. */
#define MANIFEST_SPILL_SUFFIX ".spill"

struct manifest_file {
    char name[FILES_NAME_SIZE];
    int64_t sequence;
    bool is_base;
};

/* The files in loading order: the base, if there is one, comes first. A zeroed struct is an empty
 * manifest. */
struct manifest {
    bool is_verified; /* It was parsed from lines that match their checksum. */
    struct manifest_file *files;
    size_t count;
    struct pairing pairing;
};

/* Returns the description of a base or incremental file, named as Redis would name it. */
struct manifest_file manifest_name_file(const char *prefix, int64_t sequence, bool is_base);
struct manifest_file manifest_name_spill(const char *prefix, uint64_t number);
/* Returns whether `name` is that of a base or incremental file with this prefix. If so, *file
 * describes it. */
bool manifest_recognize(const char *prefix, const char *name, struct manifest_file *file);
/* The same for a spill file, which no manifest lists. */
bool manifest_recognize_spill(const char *prefix, const char *name, struct manifest_file *file);

/* Adds a copy of *file: a base at the front, an incremental file at the end. */
void manifest_add(struct manifest *manifest, const struct manifest_file *file);
bool manifest_has(const struct manifest *manifest, const char *name);
void manifest_free(struct manifest *manifest);

/* Adds the files listed in `text` to `manifest`. Returns NULL, or a message that says what is wrong
 * with line number *line. The caller frees the manifest in either case. */
const char *manifest_parse(struct manifest *manifest, struct slice text, size_t *line);
/* Like manifest_parse(), for the manifest of the AOF `prefix` in the directory with the path `dir`.
 * *line is 0 if the file cannot be read. */
const char *manifest_read(struct manifest *manifest, const char *dir, const char *prefix,
                          size_t *line);
/* Returns the pairing of such an AOF, which another server may be using. It is zeroed if there is
 * none. */
struct pairing manifest_read_pairing(const char *dir, const char *prefix);
/* Appends the manifest's text to `text`. */
void manifest_format(const struct manifest *manifest, struct buffer *text);

#endif
