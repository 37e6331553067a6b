/* The numbered dictionaries of a codec. Only codec.c calls these functions.
 *
 * New values choose among the *active* dictionaries, which are the most recently used ones. A
 * dictionary lives as long as it is active or has references.
 *
 * zstd needs tables to use a dictionary, which are many times its size. They are made on demand,
 * and only a limited number of dictionaries have them at a time. */
#ifndef CORE_COLD_DICTIONARIES_H
#define CORE_COLD_DICTIONARIES_H

#include "core/cold/training.h"

#include <stdlib.h>
#include <zstd.h>

enum {
    DICTIONARIES_LEVEL = 1, /* zstd's compression level. */
    SLOTS_PER_PLANE = 16,
    ACTIVE_SLOTS = 256,
    MOST_WITH_TABLES = 64,
};

struct dictionary {
    size_t references;
    size_t usual_permille; /* A frame's usual size, in thousandths of the value's size. */
    uint64_t used_at;      /* The set's `clock` when this dictionary last compressed a value. */
    ZSTD_CDict *for_writing;
    ZSTD_DDict *for_reading;
    uint16_t number, slot, size;
    bool was_written, was_read; /* Whether each table was used since the last cleanup. */
    uint8_t bytes[];
};

/* Initialize to all zeroes. */
struct dictionaries {
    struct dictionary **by_number;
    size_t capacity, count;
    uint64_t clock, clock_at_cleanup; /* The codec advances `clock` for each value. */

    struct dictionary *active[ACTIVE_SLOTS];
    /* Each plane covers SLOTS_PER_PLANE slots, and is NULL while they are all empty. For each gram,
     * it has one bit for each slot whose dictionary contains the gram. */
    uint16_t *planes[ACTIVE_SLOTS / SLOTS_PER_PLANE];
    size_t plane_count; /* All planes from this index on are NULL. */

    struct dictionary *with_tables[MOST_WITH_TABLES];
    size_t with_tables_count;
};

/* Creating a zstd object fails only if memory has run out. That ends the process, as in mem.h. */
static inline void *abort_if_null(void *made)
{
    if (!made)
        abort();
    return made;
}

/* Adds a copy of a zstd dictionary under the lowest free number from 1, and makes it active. */
struct dictionary *dictionaries_add(struct dictionaries *set, struct slice bytes,
                                    size_t usual_permille);
/* Releases one reference to a dictionary, which may free it. */
void dictionaries_release(struct dictionaries *set, struct dictionary *dictionary);

/* Returns the active dictionary that shares the most grams with `text`, or NULL if none suits it. A
 * tie goes to the dictionary that usually compresses better. */
struct dictionary *dictionaries_choose(const struct dictionaries *set, struct slice text);
/* Returns the grams of an active dictionary, or no grams for NULL. */
struct gram_set dictionaries_grams(const struct dictionaries *set,
                                   const struct dictionary *dictionary);

/* These two return zstd's tables for a dictionary, which are valid until the set next changes. */
const ZSTD_CDict *dictionaries_for_writing(struct dictionaries *set, struct dictionary *dictionary);
const ZSTD_DDict *dictionaries_for_reading(struct dictionaries *set, struct dictionary *dictionary);

/* Frees the tables and the unreferenced dictionaries that have not been used since the last call.
 */
void dictionaries_free_unused(struct dictionaries *set);
/* Frees the set's memory. All references must have been released. */
void dictionaries_free(struct dictionaries *set);

#endif
