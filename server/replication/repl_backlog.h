/* The replication backlog, which holds the most recent bytes of the replication stream, together
 * with the stream's replication id and offset. All replicas are served from this one buffer.
 *
 * An offset here is the number of bytes that precede a position. The offset in PSYNC is one
 * higher. */
#ifndef SERVER_REPLICATION_REPL_BACKLOG_H
#define SERVER_REPLICATION_REPL_BACKLOG_H

#include "core/rdb/position.h"

#include <stdint.h>

enum { REPLICATION_ID_DIGITS = POSITION_ID_DIGITS };

struct repl_backlog {
    char id[REPLICATION_ID_DIGITS + 1];
    /* The previous replication id, which is valid up to offset `former_end`. `former_end` is -1 if
     * there is none. */
    char former_id[REPLICATION_ID_DIGITS + 1];
    int64_t former_end;
    /* Incremented whenever the id changes. A replica learns a new id only by reconnecting. */
    uint64_t epoch;
    bool is_kept;        /* The backlog is active: every change to the data is appended. */
    uint64_t start, end; /* The offsets of the first byte held, and of the end of the stream. */
    char **pages; /* A ring of pages, indexed by page number in the stream modulo `ring_size`. */
    /* The number of slots in `pages`, and the memory that the pages use. */
    size_t ring_size, bytes;
};

/* Starts a new stream at `offset`, with an empty backlog and `is_kept` false. If `id` is NULL, a
 * random id is chosen. */
void repl_backlog_reset(struct repl_backlog *backlog, const char *id, uint64_t offset);
/* Continues the stream under a new id, which is random if `id` is NULL. The current id becomes
 * `former_id`. */
void repl_backlog_change_id(struct repl_backlog *backlog, const char *id);
void repl_backlog_free(struct repl_backlog *backlog);

void repl_backlog_append(struct repl_backlog *backlog, const char *data, size_t length);
/* Discards the bytes before `offset`, which must not be past `end`. */
void repl_backlog_trim(struct repl_backlog *backlog, uint64_t offset);
/* Returns whether a replica with this id and offset can have a partial sync. */
bool repl_backlog_allows_partial_sync(const struct repl_backlog *backlog, struct slice id,
                                      uint64_t offset);
/* Returns the bytes from `offset` to the end of its page or of the stream. `offset` must be at
 * least `start` and less than `end`. The bytes are valid until the backlog is trimmed or reset. */
struct slice repl_backlog_at(const struct repl_backlog *backlog, uint64_t offset);

#endif
