/* The order in which a cache's strings are evicted: the order in which they settled (see queues.h),
 * except that one that has been used since goes to the back when its turn comes.
 *
 * The order is one queue for all databases. It names a string by its holder and tag, and is not
 * told when the string changes or goes, so a string may have several items. The queue is gone
 * through in *laps*. The first item of a string that a lap reaches is its real one, and the others
 * are dropped. */
#ifndef CORE_COLD_EVICTIONS_H
#define CORE_COLD_EVICTIONS_H

#include "core/cold/holder_kind.h"
#include "core/cold/settings.h"

/* Creates, resizes or frees the order, as the settings of `cold` ask. */
void evictions_configure(struct cold *cold);

/* Call when a value has settled, or a settled one has got a new name or an expiry time. */
void evictions_offer(struct holder *holder, struct entry *entry, struct tag tag);
/* Call before a value is read, changed or deleted. */
void evictions_note_use(const struct holder *holder, const struct entry *entry, struct tag tag);

/* Whether evictions may bring memory use below the limit, now or within seconds. */
bool evictions_can_make_room(const struct cold *cold);
/* Takes the first item. If its string is to be evicted now, sets *victim. Returns false if there is
 * no item to take now. */
bool evictions_step(struct cold *cold, struct cold_victim *victim, size_t *work);

/* Starts to drop the stale items, if there are many more items than `keys`. */
void evictions_consider_tidying(struct cold *cold, size_t keys);
/* Does a step of that, which keeps the order. Returns false if there is nothing to do. */
bool evictions_tidy(struct cold *cold, size_t *work);

#endif
