/* The queues in which values wait to be compressed or spilled, and the work of processing them.
 * holder.h describes the young and hot queues. Only core/cold/ calls these functions. */
#ifndef CORE_COLD_QUEUES_H
#define CORE_COLD_QUEUES_H

#include "core/cold/value_queue.h"

/* All the queues of a keyspace. Initialize to all zeroes. */
struct value_queues {
    struct value_queue young, hot;
    /* Recent values that compressed badly. They are tried again when there is a new dictionary.
     * Also takes the values whose dictionary has been retired. */
    struct value_queue to_retry;
    /* Values that are ready to be spilled. Those that do not fit here are found later by a scan. */
    struct value_queue to_spill;
    /* How many items at the front of `to_retry` are due. */
    size_t retries_due;
    /* The last value seen of codec_dictionaries_ever(), for noticing a new dictionary. */
    uint64_t dictionaries_ever;

    /* The handle of every holder that is not closed is in one of these chains. The chain says which
     * scan the holder needs: none, one for values to spill, or one for values to recompress. */
    struct chain not_scanned, scanned_to_spill, scanned_to_retry;

    /* False if queues_keep_up() is known to have nothing to do. */
    bool may_be_behind;
    /* The young queue has exceeded its maximum weight, and is being cut down to 7/8 of that. */
    bool is_overflowing;
};

/* Adds a value to the young or the hot queue. A value that has already had its turn at compression
 * is not compressed again. Its wait only delays its spilling. */
void queues_add(struct holder *holder, struct entry *entry, struct tag tag, bool is_hot);
/* Registers a settled value as a candidate for spilling. */
void queues_offer_to_spill(struct holder *holder, struct tag tag);
/* Releases a holder's handle, which must exist. Its items stay queued, and are skipped later. */
void queues_detach_holder(struct holder *holder);
/* Replaces the value at *ref by another form of the same value, and frees the old entry. */
void queues_replace_value(struct holder *holder, struct entry **ref, struct entry *replacement);
/* Whether a value is large enough to go cold. */
bool cold_is_eligible(const struct cold *cold, const struct entry *entry);

/* The next four functions each do one short step and add its cost, in bytes, to *work. They return
 * false if there is nothing to do. */

/* Does urgent work only. Processes a retry that is due, the first value of a queue that is over its
 * maximum weight, or a hot value that is overdue. */
bool queues_keep_up(struct cold *cold, size_t *work);
/* Does urgent work, or else processes a value that has waited its full time, or else continues the
 * scan for values to recompress. */
bool queues_work(struct cold *cold, size_t *work);
/* Processes the next waiting value even if its time is not up, young values before hot ones. */
bool queues_compress_early(struct cold *cold, size_t *work);
/* Spills a batch of values, or scans for some. Also returns false if the store refuses them. */
bool queues_spill(struct cold *cold, size_t *work);

/* Starts a scan of all holders, to recompress the values that were left uncompressed and those
 * whose dictionary has been retired. */
void queues_start_retry_scan(struct value_queues *queues);
/* Call once per round. Shrinks the queues. */
void queues_end_round(struct value_queues *queues);
/* Whether no value is waiting to be compressed or recompressed. */
bool queues_are_settled(const struct value_queues *queues);
/* Frees the queues' memory. Every holder must have been closed. */
void queues_free(struct value_queues *queues);

#endif
