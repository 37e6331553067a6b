/* The queues in which values wait to be compressed. A value that is large enough waits in one of
 * two, and *settles* when it leaves: it is compressed if it can be, and may then be spilled.
 *
 *     young    New values wait for a round or two, or until about 512 KiB of newer ones arrive. A
 *              short queue leaves few holes in the heap, and makes a fast producer do the
 *              compression that it causes.
 *     hot      Values that are used again wait until they have been unused for a round or two, or
 *              until there is too much hot data. */
#ifndef CORE_COLD_QUEUES_H
#define CORE_COLD_QUEUES_H

#include "core/cold/holder_kind.h"

struct value_queues *queues_new(void);
/* Frees the queues. Every holder must have been closed. */
void queues_free(struct cold *cold);

/* Whether a value is large enough to go cold. */
bool queues_would_take(const struct cold *cold, const struct entry *entry);
/* Adds a plain value to the young or the hot queue. */
void queues_add(struct holder *holder, struct entry *entry, struct tag tag, bool is_hot);

/* The next three functions each do one short step and add its cost, in bytes, to *work. They return
 * false if there is nothing to do. */

/* Does urgent work only. Processes a retry that is due, the first value of a queue that is too
 * long, or a hot value that is overdue. */
bool queues_keep_up(struct cold *cold, size_t *work);
/* Does urgent work, or else processes a value that has waited its full time. */
bool queues_work(struct cold *cold, size_t *work);
/* Processes the next waiting value even if its time is not up, young values before hot ones. */
bool queues_compress_early(struct cold *cold, size_t *work);

/* Call at the end of each round. */
void queues_end_round(struct cold *cold);
/* Whether no value is waiting to be compressed or recompressed. */
bool queues_are_settled(const struct cold *cold);

#endif
