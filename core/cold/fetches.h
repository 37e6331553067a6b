/* The spilled values that the current command has brought into memory with holder_fetch().
 *
 * Each keeps its place in the store until the command ends. If memory use is then over the limit,
 * the values that have not changed go back to that place, which takes no write. So consumers can
 * read a spilled stream within the limit even while the store refuses new data. */
#ifndef CORE_COLD_FETCHES_H
#define CORE_COLD_FETCHES_H

#include "core/cold/holder.h"

struct fetch {
    struct holder *holder; /* NULL once the holder is closed. */
    struct tag tag;
    struct entry *spilled; /* The entry that the copy in memory has replaced. */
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
/* Empties the list. With `puts_back`, each value that has not changed becomes spilled again. All
 * other values give up their place in the store. */
void fetches_end(struct cold *cold, bool puts_back);

#endif
