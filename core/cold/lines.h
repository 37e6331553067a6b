/* The lines that values wait in, and the work of moving them on. For policy.c and holder.c. */
#ifndef CORE_COLD_LINES_H
#define CORE_COLD_LINES_H

#include "core/base/chain.h"
#include "core/cold/holder.h"

/* A counted reference to a holder, so that tickets can outlive it. */
struct handle {
    struct chain_link link;
    struct chain *chain; /* One of those in struct value_queues. NULL once the holder is closed. */
    struct holder *holder; /* The same. */
    uint64_t cursor;       /* Of a scan over its values. */
    uint32_t references;
    bool needs_another_scan;
};

/* A value's place in a line. The value may be gone, or another may have its tag. */
struct queue_item {
    struct handle *handle;
    struct tag tag;
    uint32_t weight, round;
};

/* First in, first out. */
struct value_queue {
    struct queue_item *ring;
    size_t capacity, first, count;
    size_t weight;
};

/* All zeroes to begin with. */
struct value_queues {
    struct value_queue young, hot;
    struct value_queue to_retry; /* The latest, which get another try with the next dictionary. */
    struct value_queue to_spill; /* The latest to have settled. Others are found by a scan. */
    size_t retries_due;
    uint64_t dictionaries_ever;

    /* Every open handle is in one of these. */
    struct chain not_scanned, scanned_to_spill, scanned_to_retry;

    uint32_t round;
    uint32_t *recent_reads; /* See holder.c. */
    bool may_be_behind;
    bool is_overflowing;
    unsigned burst_rounds_left; /* Not 0 if values have lately been compressed to keep the young
                                line short. */
};

/* Put a value in the young or the hot line. One that is settled only waits there to be spilled. */
void queues_add(struct holder *holder, struct entry *entry, struct tag tag, bool is_hot);
/* A settled value may be spilled. */
void queues_offer_to_spill(struct holder *holder, struct tag tag);
void queues_detach_holder(struct holder *holder);
/* Put a twin in a value's place, and free that. */
void queues_replace_value(struct holder *holder, struct entry **ref, struct entry *replacement);
/* Whether a read may make so many bytes hot. */
bool queues_have_room_to_warm(const struct cold *cold, size_t bytes);

/* These do one short step, and add its bytes to *work. False if there is nothing to do. */

/* Move on what makes a line too long, or is well overdue. */
bool queues_keep_up(struct cold *cold, size_t *work);
/* The same, and what is due. */
bool queues_work(struct cold *cold, size_t *work);
/* Compress the value that has waited longest, due or not. */
bool queues_compress_early(struct cold *cold, size_t *work);
/* Spill a batch, or look for one. */
bool queues_spill(struct cold *cold, size_t *work);

/* Start a scan that compresses again the values that did not shrink before, and those whose
 * dictionary has been retired. */
void queues_start_retry_scan(struct value_queues *queues);
void queues_end_round(struct value_queues *queues);
bool queues_are_settled(const struct value_queues *queues);
/* Every holder must have been closed. */
void queues_free(struct value_queues *queues);

#endif
