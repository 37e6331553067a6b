/* A pairing is the AOF's record of the snapshot that lies beside it. It lets a start know which of
 * the two has the newer data. It is a comment in the manifest, which other servers skip:
 *
 *     #snapshot "dump.rdb" covers <id> from <size> [covers ...] outdated-at <size> since <Unix ms>
 *
 * A size is the number of bytes in all the AOF's files.
 *
 * The AOF *covers* a snapshot if it has all of that snapshot's writes, which is so once it has the
 * size after "from". A power cut can leave it shorter. The id of a coming snapshot is stored before
 * that file is renamed into place, and the old id is dropped afterwards, so a crash between any two
 * steps leaves files that agree.
 *
 * A snapshot that is taken while the AOF is off or incomplete makes the AOF *outdated*: older than
 * any snapshot that was created at the time after "since", or later. The size reveals whether
 * another program has appended to the AOF in the meantime. */
#ifndef SERVER_PERSIST_PAIRING_H
#define SERVER_PERSIST_PAIRING_H

#include "proto/buffer.h"
#include "server/persist/files.h"

/* The id of a snapshot that does not exist, and of one that cannot be read. */
enum { PAIRING_NO_SNAPSHOT, PAIRING_UNREADABLE_SNAPSHOT };

/* A zeroed struct means that nothing is recorded, as in the manifests of Redis. */
struct pairing {
    char snapshot_name[FILES_NAME_SIZE];
    struct covered {
        uint64_t id, from_size;
    } covered[2]; /* The present snapshot and a coming one. */
    size_t covered_count;
    bool is_outdated;
    uint64_t outdated_at;
    int64_t outdated_since_ms;
};

/* What a snapshot's file says about itself. Times are Unix milliseconds, or 0 if unknown. */
struct snapshot_facts {
    /* Depends only on the contents, so a copy has the same id. */
    uint64_t id;
    int64_t created_ms, modified_ms;
};

/* Examines the snapshot `name` in `dir`, reading only its first and last bytes. */
struct snapshot_facts pairing_examine(int dir, const char *name);

/* Returns a pairing that covers one snapshot. */
struct pairing pairing_with(const char *snapshot_name, uint64_t id);
bool pairing_covers(const struct pairing *pairing, uint64_t id);
/* Returns the size from which the AOF covers a snapshot, or 0 if none is recorded. */
uint64_t pairing_size_needed(const struct pairing *pairing, uint64_t id);
bool pairing_equal(const struct pairing *a, const struct pairing *b);

static inline bool pairing_is_recorded(const struct pairing *pairing)
{
    return *pairing->snapshot_name;
}

/* Appends the pairing's line to `text`, unless nothing is recorded. */
void pairing_format(const struct pairing *pairing, struct buffer *text);
/* Parses a comment line. Leaves *pairing alone if the line is not a pairing. */
void pairing_parse(struct slice line, struct pairing *pairing);

#endif
