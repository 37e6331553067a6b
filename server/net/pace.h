/* Whether the loop should nap before it waits for the sockets.
 *
 * Waking a process that sleeps on its sockets costs both sides more than a command does. So while
 * many clients each send now and then, the loop takes a nap from which they cannot wake it, and
 * then serves several in one turn. It does not while any client is waiting on one reply after
 * another. */
#ifndef SERVER_NET_PACE_H
#define SERVER_NET_PACE_H

#include "core/base/slice.h"

#include <stdint.h>

enum {
    PACE_NAP_NS = 100000, /* The kernel adds half as much. */
    PACE_CROWD = 28,      /* Reads in a millisecond. A nap pays once it gathers four. */
    PACE_EAGER = 3,       /* The same, by one client. */
    PACE_FULL_TURN = 8,   /* Reads. */
};

/* All zeroes to begin with. */
struct pace {
    uint64_t ms; /* By the loop's clock. */
    unsigned reads, reads_this_turn;
    bool has_eager_client, was_crowded; /* In this millisecond, and in the one before. */
};

struct client_pace {
    uint16_t ms, reads;
};

static inline void pace_note_read(struct pace *pace, struct client_pace *client, uint64_t ms)
{
    if (ms != pace->ms)
        *pace = (struct pace){ms, .reads_this_turn = pace->reads_this_turn,
                              .was_crowded = ms == pace->ms + 1 && pace->reads >= PACE_CROWD &&
                                             !pace->has_eager_client};
    if (client->ms != (uint16_t)ms)
        *client = (struct client_pace){(uint16_t)ms};
    pace->reads++;
    pace->reads_this_turn++;
    pace->has_eager_client |= ++client->reads >= PACE_EAGER;
}

/* Call at the end of each turn. */
static inline bool pace_calls_for_nap(struct pace *pace)
{
    unsigned reads = pace->reads_this_turn;
    pace->reads_this_turn = 0;
    return pace->was_crowded && !pace->has_eager_client && reads > 0 && reads < PACE_FULL_TURN;
}

#endif
