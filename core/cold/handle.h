/* A handle is a reference-counted pointer to a holder, so that the items in queues can outlive the
 * holder. It also carries the holder's part in spilling and in sweeps. */
#ifndef CORE_COLD_HANDLE_H
#define CORE_COLD_HANDLE_H

#include "core/cold/candidates.h"
#include "core/cold/holder_kind.h"

/* The cost of looking up a value through a handle, as bytes of work. */
enum { WORK_OF_LOOKUP = 64 };

struct handle {
    struct holder *holder; /* NULL once the holder is closed. */
    size_t references;
    struct candidate candidate;
    struct chain_place place; /* In `holders` or `unswept_holders` of struct cold. */
};

/* Returns a holder's handle, which it creates if there is none. */
struct handle *handle_of(struct holder *holder);
/* Detaches a holder from its handle, which must exist. */
void handle_detach(struct holder *holder);
/* Drops one reference, and frees the handle if that was the last. */
void handle_release(struct handle *handle);

/* Replaces the value at *ref by another form of the same value, and frees the old entry. */
void handle_replace_value(struct holder *holder, struct entry **ref, struct entry *replacement);
/* Call when a value has settled. If it can be spilled, makes its holder a candidate for that. */
void handle_offer_to_spill(struct holder *holder, struct entry *entry, struct tag tag);

#endif
