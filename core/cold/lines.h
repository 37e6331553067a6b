/* The lines that values wait in, and the work of moving them on. For policy.c and holder.c. */
#ifndef CORE_COLD_LINES_H
#define CORE_COLD_LINES_H

#include "core/base/chain.h"
#include "core/cold/holder.h"

/* A counted reference to a holder, so that tickets can outlive it. */
struct handle {
    struct chain_link link;
    struct chain *chain;   /* One of those in struct lines. NULL once the holder is closed. */
    struct holder *holder; /* The same. */
    uint64_t cursor;       /* Of a scan over its values. */
    uint32_t users;
    bool needs_another_scan;
};

/* A value's place in a line. The value may be gone, or another may have its tag. */
struct ticket {
    struct handle *handle;
    struct tag tag;
    uint32_t weight, round;
};

/* First in, first out. */
struct line {
    struct ticket *ring;
    size_t room, first, count;
    size_t weight;
};

/* All zeroes to begin with. */
struct lines {
    struct line young, hot;
    struct line misfits;  /* The latest, which get another try with the next dictionary. */
    struct line to_spill; /* The latest to have settled. Others are found by a scan. */
    size_t misfits_due;
    uint64_t dictionaries_ever;

    /* Every open handle is in one of these. */
    struct chain at_rest, scanned_to_spill, scanned_to_retry;

    uint32_t round;
    uint32_t *recent_reads; /* See holder.c. */
    bool may_be_behind;
    bool is_overflowing;
    unsigned rounds_of_rush; /* Not 0 if values have lately been compressed to keep the young line
                                short. */
};

/* Put a value in the young or the hot line. One that is settled only waits there to be spilled. */
void lines_enter(struct holder *holder, struct entry *entry, struct tag tag, bool is_hot);
/* A settled value may be spilled. */
void lines_offer(struct holder *holder, struct tag tag);
void lines_close(struct holder *holder);
/* Put a twin in a value's place, and free that. */
void lines_replace(struct holder *holder, struct entry **ref, struct entry *twin);
/* Whether a read may make so many bytes hot. */
bool lines_have_room_to_open(const struct cold *cold, size_t bytes);

/* These do one short step, and add its bytes to *work. False if there is nothing to do. */

/* Move on what makes a line too long, or is well overdue. */
bool lines_keep_up(struct cold *cold, size_t *work);
/* The same, and what is due. */
bool lines_work(struct cold *cold, size_t *work);
/* Compress the value that has waited longest, due or not. */
bool lines_cool_early(struct cold *cold, size_t *work);
/* Spill a batch, or look for one. */
bool lines_spill(struct cold *cold, size_t *work);

/* Start a scan that compresses again the values that did not shrink before, and those whose
 * dictionary has been retired. */
void lines_retry(struct lines *lines);
void lines_end_round(struct lines *lines);
bool lines_are_settled(const struct lines *lines);
/* Every holder must have been closed. */
void lines_free(struct lines *lines);

#endif
