/* Decides what is spilled next. A *candidate* is a long list or a holder of values. Each knows
 * which of its own data is best spilled, and how far that is from being taken. The furthest goes
 * first. */
#ifndef CORE_COLD_CANDIDATES_H
#define CORE_COLD_CANDIDATES_H

#include "core/cold/policy.h"

struct candidate;

/* Both callbacks pass over the data that cold_may_fit() rules out. */
struct candidate_kind {
    /* Returns how many elements or values would be taken before the data that `spill` would choose,
     * or 0 if there is nothing to spill. */
    size_t (*distance)(struct candidate *candidate);
    /* Spills one block or one batch of values, or else takes a step towards finding some. Returns
     * false if the spill file refuses. */
    bool (*spill)(struct candidate *candidate);
};

/* Take a candidate out of the running with chain_leave(). */
struct candidate {
    struct chain_place place;
    const struct candidate_kind *kind;
};

struct candidates *candidates_new(void);

/* Call when a candidate may have something to spill. `distance` is an upper bound on what its
 * `distance` callback would return. */
void candidates_offer(struct cold *cold, struct candidate *candidate, size_t distance);
/* Takes one step towards spilling. Returns false if there is nothing to spill, or the spill file is
 * full. */
bool candidates_spill(struct cold *cold);
/* Gives the data that was too large for the spill file another chance. */
void candidates_forget_refusals(struct cold *cold);

#endif
