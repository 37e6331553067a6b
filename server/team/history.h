/* Which writes a server's data contains, by their positions in replication streams. Before a full
 * sync drops a replica's data, the primary's history tells whether that loses anything. */
#ifndef SERVER_TEAM_HISTORY_H
#define SERVER_TEAM_HISTORY_H

#include "core/rdb/position.h"

enum { HISTORY_MOST_ANCESTORS = 8 };

/* An earlier stream, whose first `end` bytes are part of the data. */
struct ancestor {
    char id[POSITION_ID_DIGITS + 1];
    uint64_t end;
    bool was_in_sync; /* This server was an in-sync replica until then, and was promoted. */
};

/* A zeroed struct knows of no write. */
struct history {
    struct last_write last_write;
    struct ancestor ancestors[HISTORY_MOST_ANCESTORS]; /* The newest first. */
};

static inline void history_note_write(struct history *history, const char *id, uint64_t offset)
{
    if (memcmp(history->last_write.id, id, POSITION_ID_DIGITS) != 0) {
        memcpy(history->last_write.id, id, POSITION_ID_DIGITS);
        history->last_write.waiting_from = 0;
    }
    history->last_write.offset = offset;
}

/* Call when the data has been replaced by the result of the first `offset` bytes of stream `id`. */
void history_restart(struct history *history, const char *id, uint64_t offset);
/* Call when stream `id` ends at offset `end`, and the data goes on under another id. */
void history_end_stream(struct history *history, const char *id, uint64_t end, bool was_in_sync);
/* Returns whether a server with this history, which is now at stream `id`, has every acknowledged
 * write of the server whose last write is `theirs`. False if that cannot be known. */
bool history_includes(const struct history *history, const char *id,
                      const struct last_write *theirs);

#endif
