/* Putting a primary's copy, which lies in a file, in place of the data. The loop does not turn
 * meanwhile, but clients are attended to, and get -LOADING. */
#ifndef SERVER_REPLICATION_INTAKE_H
#define SERVER_REPLICATION_INTAKE_H

#include "server/persist/store.h"
#include "server/replication/follower.h"

struct intake {
    struct store *store;
    struct follower *follower; /* It has the copy. */
    int file;
    bool
        *owes_rescue; /* Saving the old data has failed, and must succeed before that is dropped. */
    int error;
};

/* The follower adopts the copy, or breaks. Then the data is as it was, unless our own disk has
 * failed between checking the copy and loading it. In that case the engine is left empty and
 * loading. */
void intake_load(struct intake *intake);

#endif
