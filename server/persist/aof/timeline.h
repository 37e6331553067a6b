/* The times in the AOF, and loading only what was written before a given one.
 *
 * The first write of each second, and of each file, has Redis's comment for that ahead of its
 * commands and inside its seal:
 *
 *     #TS:<Unix seconds>\r\n */
#ifndef SERVER_PERSIST_AOF_TIMELINE_H
#define SERVER_PERSIST_AOF_TIMELINE_H

#include "proto/buffer.h"
#include "server/persist/datafile.h"

/* All times are in Unix seconds. A zeroed struct loads everything. */
struct timeline {
    int64_t until; /* Loading stops before the first write of this second or a later one. */
    /* The earliest `until` that the files can satisfy, or 0 if some loaded data has no time. */
    int64_t earliest;
    bool has_stamp; /* A time comment has been seen. */
    bool is_reached;
};

/* Inserts a time comment at `offset`. */
void timeline_stamp(struct buffer *bytes, size_t offset, int64_t seconds);

/* Call for a file that starts with a snapshot. */
void timeline_note_snapshot(struct timeline *timeline, struct datafile *file);
/* Call for each comment in the AOF, with its extent. Returns whether loading must stop there. */
bool timeline_stops_at(struct timeline *timeline, struct datafile *file, uint64_t start,
                       uint64_t end);
/* Damage that ends at `offset` may have held a time comment. Returns how far the file is still
 * known to be from before `until`, which is `offset` if nothing shows that. */
uint64_t timeline_vouch(const struct timeline *timeline, struct datafile *file, uint64_t offset);

/* Call for each command in the AOF. */
static inline void timeline_note_command(struct timeline *timeline)
{
    if (!timeline->has_stamp)
        timeline->earliest = 0;
}

#endif
