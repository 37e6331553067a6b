/* A *holder* is a container of values that can go cold: a database, a large hash or sorted set, or
 * a stream. Cold storage remembers a value by its *tag* and asks the holder to look that up, so
 * entries are free to move in memory. This header has what a holder supplies. holder.h has what it
 * calls. */
#ifndef CORE_COLD_HOLDER_KIND_H
#define CORE_COLD_HOLDER_KIND_H

#include "core/base/chain.h"
#include "core/cold/value.h"
#include "core/containers/table.h"

struct holder {
    struct cold *cold; /* NULL if the holder's values never go cold. */
    const struct holder_kind *kind;
    struct handle *handle; /* How cold storage refers to this holder. Created on demand. */
};

/* Identifies a value within its holder, such as by the hash of a key or by a stream ID. */
struct tag {
    uint64_t high, low;
};

/* The callbacks that each type of holder supplies. */
struct holder_kind {
    /* Returns the holder's pointer to the value with this tag, or NULL if the value is gone. */
    struct entry **(*find)(struct holder *holder, struct tag tag);
    /* A hint that `find` will soon be called with this tag. May be NULL. */
    void (*prefetch)(struct holder *holder, struct tag tag);
    struct tag (*tag_of)(const struct entry *entry);
    /* Visits some of the holder's values, with the contract of table_scan(). */
    uint64_t (*scan)(struct holder *holder, uint64_t cursor, table_visitor *visit, void *context);
    /* Called before `replacement` takes the place of `old`, except by `spill`. It is for a holder
     * that has other pointers to its values than the one that `find` returns. May be NULL. */
    void (*repoint)(struct holder *holder, const struct entry *old, struct entry *replacement);
    /* Called when a value has become spillable. Returns an upper bound on `distance`. */
    size_t (*note_spillable)(struct holder *holder, struct entry *entry, struct tag tag);
    /* These two have the contract of struct candidate_kind (see candidates.h). */
    size_t (*distance)(struct holder *holder);
    bool (*spill)(struct holder *holder);
    /* Frees what `note_spillable` has recorded. May be NULL. */
    void (*close)(struct holder *holder);
    /* Checks the plain copy that is about to replace a cold value. May be NULL. */
    const struct read_fault *(*check)(struct holder *holder, const struct entry *plain);
    bool holds_keys; /* The holder is a database, whose strings may be evicted. */
};

#endif
