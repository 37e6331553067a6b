/* Deciding whether the event loop should sleep briefly (a "nap") before it polls the sockets.
 *
 * Waking a process that is blocked in a poll costs the client and the server more than a small
 * command does. So while many clients each send occasionally, the event loop takes a nap that input
 * cannot interrupt, and then serves several clients in one iteration. It does not nap while any
 * client is sending requests back to back, because that client would be slowed down. */
#ifndef SERVER_NET_PACE_H
#define SERVER_NET_PACE_H

#include "core/base/slice.h"

#include <stdint.h>

enum {
    PACE_NAP_NS = 100000, /* The kernel's timer slack adds about half as much again. */
    /* The event loop naps only at this many reads per millisecond or more. A nap is worthwhile once
     * about four requests arrive during it. */
    PACE_BUSY_READS = 28,
    /* This many reads in a millisecond from one client prevent naps. */
    PACE_BACK_TO_BACK_READS = 3,
    PACE_FULL_TURN_READS = 8, /* No nap follows an iteration that had this many reads. */
};

/* Counts reads from all clients. Initialize it to zero. */
struct pace {
    uint64_t ms; /* The millisecond that `reads` counts, by the event loop's clock. */
    unsigned reads, reads_this_turn;
    /* `has_back_to_back_client`: one client has reached PACE_BACK_TO_BACK_READS in this
     * millisecond. `was_busy`: the previous millisecond reached PACE_BUSY_READS without such a
     * client. */
    bool has_back_to_back_client, was_busy;
};

/* Counts one client's reads in the millisecond whose low 16 bits are `ms`. */
struct client_pace {
    uint16_t ms, reads;
};

static inline void pace_note_read(struct pace *pace, struct client_pace *client, uint64_t ms)
{
    if (ms != pace->ms)
        *pace = (struct pace){ms, .reads_this_turn = pace->reads_this_turn,
                              .was_busy = ms == pace->ms + 1 && pace->reads >= PACE_BUSY_READS &&
                                          !pace->has_back_to_back_client};
    if (client->ms != (uint16_t)ms)
        *client = (struct client_pace){(uint16_t)ms};
    pace->reads++;
    pace->reads_this_turn++;
    pace->has_back_to_back_client |= ++client->reads >= PACE_BACK_TO_BACK_READS;
}

/* Returns whether to nap. Call it once at the end of each event loop iteration. */
static inline bool pace_calls_for_nap(struct pace *pace)
{
    unsigned reads = pace->reads_this_turn;
    pace->reads_this_turn = 0;
    return pace->was_busy && !pace->has_back_to_back_client && reads > 0 &&
           reads < PACE_FULL_TURN_READS;
}

#endif
