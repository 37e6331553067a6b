/* A *cold value* is an entry whose payload is compressed, or lies in the store. Its type, name and
 * deadline are unchanged, so whatever needs only those can take it as it is. A *twin* is a copy of
 * an entry in another form.
 *
 * Functions marked MUST_CHECK give NULL, or why a spilled value cannot be read. They then change
 * nothing. */
#ifndef CORE_COLD_VALUE_H
#define CORE_COLD_VALUE_H

#include "core/cold/cold.h"
#include "core/containers/entry.h"

/* The `state` of an entry that is not a list's chunk. */
enum value_state {
    VALUE_PLAIN, /* New, or too small to go cold. */
    VALUE_USED,  /* In a line of holder.h, and used since the round in which it entered. */
    VALUE_IDLE,  /* In a line, and not used since. Three states hold that round modulo 3. */
    VALUE_INCOMPRESSIBLE = VALUE_IDLE + 3, /* It has been left as it was, and may be spilled so. */
    VALUE_COMPRESSED,
    VALUE_SPILLED,
};

enum { VALUE_MOST_COMPRESSED = 1 << 20, VALUES_PER_BATCH = 256, VALUE_BATCH_BYTES = 32 << 10 };

static inline bool value_is_cold(const struct entry *entry)
{
    return entry->state >= VALUE_COMPRESSED;
}

static inline bool value_is_idle(const struct entry *entry)
{
    return entry->state >= VALUE_IDLE && entry->state < VALUE_INCOMPRESSIBLE;
}

static inline unsigned value_idle_since(uint32_t round)
{
    return VALUE_IDLE + round % (VALUE_INCOMPRESSIBLE - VALUE_IDLE);
}

/* Whether it has been through a line, and has not been changed since. */
static inline bool value_is_settled(const struct entry *entry)
{
    return entry->state >= VALUE_INCOMPRESSIBLE;
}

/* The size of its payload when it is not cold. This takes any entry that is not boxed. */
size_t cold_value_plain_size(const struct entry *entry);
/* The number of a cold hash's fields, or 255 if it has more. */
size_t cold_value_hash_fields(const struct entry *entry);
/* Whether a value is compressed in memory, against a dictionary that codec.h wants to free. */
bool cold_value_holds_retired_dictionary(const struct cold *cold, const struct entry *entry);

/* A cold twin of an entry that is not. NULL if it does not shrink. *is_poor_fit is as in codec.h.
 */
struct entry *cold_value_compress(struct cold *cold, const struct entry *plain, bool *is_poor_fit);
/* Spill values that cold_value_is_spillable(). `refs` has no duplicates, and several values must
 * together fit VALUE_BATCH_BYTES. False if the store has refused any. */
bool cold_values_spill(struct cold *cold, struct entry **const *refs, size_t count);
bool cold_value_is_spillable(const struct cold *cold, const struct entry *entry);

/* A plain twin of a cold value, for the caller to free. */
MUST_CHECK const char *cold_value_unpack(struct cold *cold, const struct entry *entry,
                                         struct entry **plain);
/* The same for one that is not spilled, which cannot fail. */
struct entry *cold_value_unpack_in_memory(struct cold *cold, const struct entry *entry);
/* *plain leads to a twin to look at, which is good until the next call. Those of a stream's nodes
 * stay in a small cache. */
MUST_CHECK const char *cold_value_read(struct cold *cold, const struct entry *entry,
                                       struct entry ***plain);
/* The same for any entry that is not spilled. One that is not cold is its own twin. */
const struct entry *cold_value_read_in_memory(struct cold *cold, const struct entry *entry);
bool cold_value_is_cached(struct cold *cold, const struct entry *entry);
/* Bring a spilled value back into memory, as it was before. */
MUST_CHECK const char *cold_value_fetch(struct cold *cold, struct entry **ref);

/* These two take any entry that is not boxed. `cold` may be NULL for one that is not cold. */

/* With the same name and deadline. The copy of a spilled value is spilled too, if the store takes
 * it. */
MUST_CHECK const char *cold_value_copy(struct cold *cold, const struct entry *entry,
                                       struct entry **copy);
void cold_value_free(struct cold *cold, struct entry *entry);

/* For policy.c */

enum { CACHED_NODES = 16 };

/* What the cold values of a keyspace share. All zeroes to begin with. */
struct values {
    struct codec *codec; /* NULL until a value is compressed. */
    struct entry *last_read;
    struct {
        const struct entry *node;
        struct entry *plain;
    } cache[CACHED_NODES];
    size_t next_in_cache;
};

/* Drop the twins, and what the codec has not used since the last call. */
void cold_values_rest(struct cold *cold);
/* No cold value may be left. */
void cold_values_free(struct cold *cold);

#endif
