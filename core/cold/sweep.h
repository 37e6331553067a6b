/* A sweep visits every value of every holder, in short steps of background work. */
#ifndef CORE_COLD_SWEEP_H
#define CORE_COLD_SWEEP_H

#include "core/cold/policy.h"

enum sweep_purpose {
    SWEEP_TO_COMPRESS = 1, /* Gives each uncompressed value another try at compression. */
    SWEEP_TO_COMPACT = 2,  /* Moves the spilled values that are stranded in free space. */
    SWEEP_TO_EVICT = 4,    /* Puts the settled strings in the order of eviction. */
};

struct sweep *sweep_new(void);

/* Starts a sweep. One that is under way starts again, and keeps its purpose too. */
void sweep_start(struct cold *cold, enum sweep_purpose purpose);
bool sweep_is_under_way(const struct cold *cold, enum sweep_purpose purpose);
/* Does one step, and adds its cost to *work. Returns false if there is no sweep. */
bool sweep_step(struct cold *cold, size_t *work);

#endif
