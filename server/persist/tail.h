/* The end of a log that a crash has torn: how much of it can be trusted, and cutting
 * off the rest. */
#ifndef SERVER_PERSIST_TAIL_H
#define SERVER_PERSIST_TAIL_H

#include "server/persist/seal.h"

#define TAIL_NOWHERE UINT64_MAX

/* What to make of a write whose seal is broken. */
struct tail_verdict {
    uint64_t usable_end; /* Only commands before this may run. TAIL_NOWHERE if they all may. */
    uint64_t own_end;    /* A good write that ends by here lies inside one of its values. */
    bool is_damage;      /* It has changed, and was not the last. */
};

/* Where the file would end without the zeroes that a power cut can leave. No command
 * ends in one. */
uint64_t tail_end_of_data(struct datafile *file, uint64_t from);
struct tail_verdict tail_judge(struct datafile *file, const struct seal *seal,
                               uint64_t end_of_data);

/* Move the bytes from `end` on into a new file beside the log, and void the seal at `seal_at`. That
 * may be TAIL_NOWHERE, and `end` the file's. On false the reason has been reported. */
bool tail_repair(struct datafile *file, uint64_t end, uint64_t seal_at);

#endif
