/* Makes room: first by packing, cold or not, and then by moving to the store the blocks that are
 * furthest from being popped.
 *
 * No function of list.h spills, so that what a command has opened stays in memory until it ends. */
#ifndef CORE_LIST_SPILLER_H
#define CORE_LIST_SPILLER_H

#include "core/base/mem.h"
#include "core/list/packer.h"

/* Whether spilling is on, and more is in use than it allows. */
static inline bool spiller_is_needed(const struct packer *packer)
{
    return packer->spill_above > 0 && mem_counted() > packer->spill_above;
}

/* Pack or spill at most one block. False if there is none left, or the store has refused it. */
bool spiller_step(struct packer *packer);
/* Go on until mem_counted() is at most `ceiling`, or that gives false. */
void spiller_squeeze(struct packer *packer, size_t ceiling);

/* For the list module: take a chunk that is not in the rope yet, and give it back packed and, if
 * memory is short, spilled, as far as that goes. */
struct entry *spiller_shelve(struct rope *rope, struct entry *chunk);

#endif
