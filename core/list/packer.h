/* Turns the cold middles of a keyspace's long lists into blocks.
 *
 * A list that has grown, or had a block opened, joins a queue. Once a round the packer goes over
 * each: it marks the warm chunks, and packs the runs that are still marked from the round before. A
 * list with nothing left to mark leaves the queue, so one that is short or at rest costs nothing.
 */
#ifndef CORE_LIST_PACKER_H
#define CORE_LIST_PACKER_H

#include "core/list/block.h"

struct rope;

struct packer {
    bool enabled;
    /* For either reason, a write packs behind itself without waiting for a round. */
    bool hurried;        /* Memory is short. */
    bool outrun;         /* Lists grow faster than the rounds pack them. */
    size_t open_at_ends; /* Chunks. At least 1. */
    size_t block_bytes;  /* What a run should come to. */
    size_t most_percent; /* Of its size that a run may keep. Above that it stays open. */

    struct blocks blocks;
    struct chain queue;
    uint64_t round;
    size_t grown;        /* Bytes in new chunks. For the caller to reset. */
    size_t opened_bytes; /* That writes have opened in this round. */
};

/* With the usual settings. */
void packer_init(struct packer *packer);

/* Call about once a second. It does nothing until the last round is done. */
void packer_begin_round(struct packer *packer);
/* Whether the round has work left. */
bool packer_has_work(const struct packer *packer);
/* Do some of that: at most one block. Gives the bytes that it has packed, or tried to. */
size_t packer_step(struct packer *packer);
/* Pack what can be packed, cold or not, until `ceiling` bytes are in use besides those set aside.
 */
void packer_squeeze(struct packer *packer, size_t ceiling);

/* For the list module: the rope has news, from a write at or near element `index`. */
void packer_hear(struct rope *rope, size_t index);

#endif
