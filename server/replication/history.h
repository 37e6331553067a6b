/* The stream of commands that a server's data follows from: its name, how far it has come, and its
 * last bytes, the backlog. All replicas read from that one copy.
 *
 * An offset here is the number of bytes that have come before. */
#ifndef SERVER_REPLICATION_HISTORY_H
#define SERVER_REPLICATION_HISTORY_H

#include "core/rdb/position.h"

#include <stdint.h>

enum { HISTORY_ID_DIGITS = POSITION_ID_DIGITS };

struct history {
    char id[HISTORY_ID_DIGITS + 1];
    char former_id[HISTORY_ID_DIGITS + 1]; /* Its name up to `former_end`, which is -1 for none. */
    int64_t former_end;
    uint64_t epoch; /* Goes up with each new name, which replicas learn only by connecting again. */
    bool is_kept;   /* Every change to the data is appended. */
    uint64_t start, end;
    char **pages; /* A ring, by the number of a page in the stream. */
    size_t ring_size, bytes;
};

/* Begin another, of which nothing is kept. A NULL `id` is a random one. */
void history_reset(struct history *history, const char *id, uint64_t offset);
/* Go on under another name. */
void history_rename(struct history *history, const char *id);
void history_free(struct history *history);

void history_append(struct history *history, const char *data, size_t length);
/* Forget what comes before an offset. */
void history_trim(struct history *history, uint64_t offset);
/* Whether a replica that has come so far can go on from the backlog. */
bool history_continues(const struct history *history, struct slice id, uint64_t offset);
/* Some of the bytes from an offset on, which is between `start` and `end`. */
struct slice history_at(const struct history *history, uint64_t offset);

#endif
