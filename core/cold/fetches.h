/* The spilled values that the current command has brought into memory with holder_fetch().
 *
 * Each value's copy in the spill file is kept until the command ends. If memory use is then over
 * the limit, the unchanged values are dropped from memory again, which needs no disk write. So
 * consumers can read a spilled stream within the limit even while nothing more can be spilled. */
#ifndef CORE_COLD_FETCHES_H
#define CORE_COLD_FETCHES_H

#include "core/cold/holder.h"

struct fetch {
    struct holder *holder; /* NULL once the holder is closed. */
    struct tag tag;
    struct entry *spilled; /* The value's spilled entry, kept so that it can be put back. */
};

/* Initialize to all zeroes. */
struct fetches {
    struct fetch *all;
    size_t count, capacity;
};

/* Takes ownership of fetch.spilled. */
void fetches_add(struct fetches *fetches, struct fetch fetch);
/* Call when a holder closes, so that its values are not looked up again. */
void fetches_forget_holder(struct fetches *fetches, const struct holder *holder);
/* Empties the list. With `puts_back`, unchanged values become spilled again. Every value that stays
 * in memory gives up its space in the spill file. */
void fetches_end(struct cold *cold, bool puts_back);

#endif
