/* The "shelf": an in-memory spill file for blocks and values, which can be told to fail. */
#ifndef TESTS_SIMULATION_SHELF_H
#define TESTS_SIMULATION_SHELF_H

#include "core/cold/cache.h"
#include "core/cold/cold.h"
#include "core/cold/policy.h"
#include "core/containers/extents.h"

struct shelf {
    struct cold_spill_file file;
    char *bytes; /* Space is not reused until all of it is free. */
    size_t capacity, end, used;
    bool is_full;
    bool keeps_dropped; /* Dropped bytes stay, so that a file can claim them again. */
    size_t most_size;   /* If not 0, anything larger is refused. */
    size_t fails_in;    /* The nth read from now fails, counting from 1. 0 for none. */
    bool garbles;       /* The failing read reports success and returns a wrong byte. */
    /* See shelf_pair(). */
    struct shelf *twin;
    struct extents lost, backed_up;
    bool shows_losses;
};

/* Initializes the shelf and makes it the spill file of `cold`. */
void shelf_attach(struct shelf *shelf, struct cold *cold);
/* Copies a shelf's bytes to the empty shelf `twin`, as a restart finds them. While the twin
 * `shows_losses`, it can read only those of them that the first shelf has since backed up. */
void shelf_pair(struct shelf *shelf, struct shelf *twin);
void shelf_unpair(struct shelf *shelf);
/* Compresses data, and also spills it if `spills`, until counted memory is within `limit` or
 * nothing is left to do. */
void shelf_squeeze(struct cold *cold, size_t limit, bool spills);

#endif
