/* A *cold value* is an entry whose payload is compressed, or spilled. Its type, name and expiry
 * time are unchanged, so code that needs only those can use the entry as it is. A *plain* value is
 * one that is not cold.
 *
 * A cold value that has come from a file as it is, is *foreign*. It is checked each time that it is
 * decompressed, so reading it can fail even if it is not spilled. */
#ifndef CORE_COLD_VALUE_H
#define CORE_COLD_VALUE_H

#include "core/cold/stub.h"
#include "core/containers/entry.h"

/* The `state` of an entry that is not a list's chunk. */
enum value_state {
    VALUE_PLAIN, /* New, or too small to go cold. */
    /* Waiting in a queue (see queues.h), and used after the round in which it joined. */
    VALUE_USED,
    /* Waiting in a queue, and not used since joining. This state and the next two encode the round
     * in which the value joined, modulo 3. */
    VALUE_IDLE,
    /* Finished waiting but left uncompressed: it does not shrink, is too large, or compression is
     * off. It may be spilled as it is. */
    VALUE_INCOMPRESSIBLE = VALUE_IDLE + 3,
    VALUE_COMPRESSED,
    VALUE_SPILLED,
};

enum { VALUE_MOST_COMPRESSED = (1 << 20) - 1 }; /* The largest payload that is compressed. */

static inline bool value_is_cold(const struct entry *entry)
{
    return entry->state >= VALUE_COMPRESSED;
}

static inline bool value_is_idle(const struct entry *entry)
{
    return entry->state >= VALUE_IDLE && entry->state < VALUE_INCOMPRESSIBLE;
}

/* Returns the state for a value that joins a queue in this round. */
static inline unsigned value_idle_since(uint32_t round)
{
    return VALUE_IDLE + round % (VALUE_INCOMPRESSIBLE - VALUE_IDLE);
}

/* Whether a value is *settled*: it has finished waiting in a queue, and has not changed since. */
static inline bool value_is_settled(const struct entry *entry)
{
    return entry->state >= VALUE_INCOMPRESSIBLE;
}

/* Returns the codec of all cold values, which it creates if there is none. */
struct codec *cold_codec(struct cold *cold);

/* Returns the size of a value's payload in plain form. Accepts any entry that is not boxed. */
size_t cold_value_plain_size(const struct entry *entry);
/* Returns the number of fields in a cold hash, or 127 if it has more. */
size_t cold_value_hash_fields(const struct entry *entry);

/* Returns a compressed copy of a plain value, or NULL if the value is too large or does not shrink
 * enough. Free the copy with cold_value_free(). Sets *is_poor_fit as codec_compress() does. */
struct entry *cold_value_compress(struct cold *cold, const struct entry *plain, bool *is_poor_fit);

/* Whether a value is settled, in memory, and large enough that spilling it saves memory. */
bool cold_value_is_spillable(const struct entry *entry);
/* Returns how many bytes spilling a value would write. */
size_t cold_value_bytes_to_spill(const struct entry *entry);
/* Returns where a spilled value lies in the spill file. */
uint64_t cold_value_start(const struct entry *entry);
/* Lets the spill file move a spilled value away from free space. Returns whether it has. */
bool cold_value_move_if_stranded(struct cold *cold, struct entry *entry);

enum { VALUES_PER_BATCH = 256, VALUE_BATCH_BYTES = 32 << 10 };

/* Values that are to lie side by side in the spill file. Initialize `count` and `bytes` to 0. */
struct value_batch {
    size_t count, bytes;
    struct entry **refs[VALUES_PER_BATCH];
};

/* Adds a spillable value, unless it is in the batch already. Returns false if there is no room. The
 * first value may be of any size. */
bool value_batch_add(struct value_batch *batch, struct entry **ref);
/* Spills a batch, replacing each *refs[i]. Returns how many values it has spilled before the spill
 * file refused one. */
size_t value_batch_spill(struct cold *cold, const struct value_batch *batch);

/* Calls stub_back_up() for a spilled value. Reading one in a write command does so too. */
MUST_CHECK const struct read_fault *cold_value_back_up(struct cold *cold,
                                                       const struct entry *entry);
/* Sets *plain to a plain copy of a cold value. The caller must free the copy. */
MUST_CHECK const struct read_fault *
cold_value_decompress(struct cold *cold, const struct entry *entry, struct entry **plain);
/* Makes a read-only plain copy of a cold value, and sets *plain to the address of a pointer to it.
 * Cold storage owns the copy, which is valid until the next call. Copies of stream nodes stay in
 * the cache (see cache.h). */
MUST_CHECK const struct read_fault *cold_value_read(struct cold *cold, const struct entry *entry,
                                                    struct entry ***plain);
/* Like cold_value_read(), for any entry that has been fetched or need not be. Returns the plain
 * copy, or the entry itself if it is not cold. */
const struct entry *cold_value_read_in_memory(struct cold *cold, const struct entry *entry);
/* Whether a stream node cannot fail to be read: it is neither spilled nor foreign, or is fetched.
 */
bool cold_value_is_in_memory(const struct cold *cold, const struct entry *node);
/* Unless a stream node is in memory, fetches it, so that it cannot fail to be read until the
 * command ends. */
MUST_CHECK const struct read_fault *cold_value_fetch(struct cold *cold, const struct entry *node);

/* cold_value_copy() and cold_value_free() accept any entry that is not boxed. `cold` may be NULL if
 * the entry is not cold. */

/* Sets *copy to a new entry with the same name, expiry time and value. The copy of a spilled value
 * is spilled too, if spilling is on and the spill file accepts it. */
MUST_CHECK const struct read_fault *cold_value_copy(struct cold *cold, const struct entry *entry,
                                                    struct entry **copy);
void cold_value_free(struct cold *cold, struct entry *entry);

/* A cold value, as a file holds it. */
struct value_image {
    uint16_t dictionary;
    size_t hash_fields;
    struct slice frame; /* Its `data` is NULL if the value is spilled. */
    /* For a spilled value. `plain_size` is 0 if the spill file has the plain payload rather than a
     * frame. */
    struct stub stub;
    size_t plain_size;
};

struct value_image cold_value_image(const struct entry *entry);
/* Returns a foreign value with the name, type and expiry time of `like`, or NULL if the image is
 * invalid. For a stream node, `like` comes from stream_new_foreign_head(). */
struct entry *cold_value_from_image(struct cold *cold, const struct entry *like,
                                    const struct value_image *image);
/* Sets *copy to a spilled value in the form that it had in memory. The copy is not registered with
 * cold storage, so free it with mem_free(). */
MUST_CHECK const struct read_fault *
cold_value_read_stored(struct cold *cold, const struct entry *entry, struct entry **copy);

#endif
