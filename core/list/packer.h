/* Turns the cold middles of a keyspace's long lists into blocks.
 *
 * A list that has grown, or had a block opened, joins a queue. Once a round the packer goes over
 * each: it marks the warm chunks, and packs the runs that are still marked from the round before. A
 * list with nothing left to mark leaves the queue, so a short or idle one costs nothing. */
#ifndef CORE_LIST_PACKER_H
#define CORE_LIST_PACKER_H

#include "core/cold/block.h"

struct rope;

enum { PACKER_RANKS = 48, PACKER_CACHE_BYTES = 8 << 20 };

struct packer {
    bool compresses;
    size_t spill_above; /* Bytes in use, besides those set aside. 0 for never. */
    /* For any of these reasons, a write packs behind itself without waiting for a round. */
    bool hurried;        /* Memory is short. */
    bool outrun;         /* Lists grow faster than the rounds pack them. */
    size_t deep_bytes;   /* Of a list in which what is pushed is bound to go cold. */
    size_t open_at_ends; /* Chunks. At least 1. */
    size_t block_bytes;  /* What a run should come to. */
    size_t most_percent; /* Of its size that a run may keep. Above that it stays open. */

    struct blocks blocks;
    struct chain queue;
    /* The lists that may have something to spill, by a bound on its distance from the near end. */
    struct chain candidates[PACKER_RANKS];
    uint64_t round;
    size_t grown;        /* Bytes in new chunks. For the caller to reset. */
    size_t opened_bytes; /* That writes have opened in this round. */
};

/* From 1 on, and one more with each doubling. */
static inline size_t packer_rank(size_t distance)
{
    return MIN(64 - (size_t)__builtin_clzll(distance | 1), PACKER_RANKS - 1);
}

/* With the usual settings. */
void packer_init(struct packer *packer);

/* Call about once a second. It does nothing until the last round is done. */
void packer_begin_round(struct packer *packer);
/* Whether the round has work left. */
bool packer_has_work(const struct packer *packer);
/* Do some of that: at most one block. Gives the bytes that it has packed, or tried to. */
size_t packer_step(struct packer *packer);
/* Do a step of packing, cold or not. False if there is nothing left to pack. */
bool packer_hurry(struct packer *packer);

/* For the list module */

/* The rope has news, from a write at or near element `index`. */
void packer_hear(struct rope *rope, size_t index);
/* A block for the rope, or NULL if the listpack is to stay as it is. */
struct entry *packer_compress(struct rope *rope, const uint8_t *lp);

#endif
