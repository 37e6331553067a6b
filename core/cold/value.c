#include "core/cold/value.h"

#include "core/base/mem.h"
#include "core/cold/codec.h"
#include "core/cold/policy.h"

#include <assert.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

enum {
    SIZE_FIELD = 4, /* Every payload starts with its size, which need not be compressed. */
    /* The minimum number of bytes that spilling a value must save. */
    LEAST_GAIN = 16,
    MOST_CACHED_BYTES = 64 << 10,
};

/* The start of a cold payload. A compressed value's frame follows. */
struct __attribute__((packed)) head {
    uint32_t size;
    uint8_t dictionary;
    uint8_t hash_fields; /* The number of fields in a hash, capped at 255. */
};

/* The payload of a spilled value. With millions of keys each byte counts, so `pieces` is left out
 * of the allocation if it is NULL. */
struct __attribute__((packed)) stub {
    struct head head;
    uint8_t start[6];
    uint8_t frame_size[3]; /* 0 if the store has the plain payload. */
    uint32_t plain_size, checksum;
    void *pieces;
};

static struct head *head_of(const struct entry *entry)
{
    return (struct head *)entry_payload(entry);
}

static const struct stub *stub_of(const struct entry *entry)
{
    return (const struct stub *)entry_payload(entry);
}

static size_t frame_size_of(const struct stub *stub)
{
    return (size_t)lp_load_le(stub->frame_size, sizeof stub->frame_size);
}

static size_t stored_size_of(const struct stub *stub)
{
    return frame_size_of(stub) ? frame_size_of(stub) : stub->plain_size;
}

static struct cold_place place_of(const struct stub *stub)
{
    return (struct cold_place){lp_load_le(stub->start, sizeof stub->start),
                               stub->head.size == sizeof *stub ? stub->pieces : NULL};
}

static struct frame frame_of(const struct entry *entry)
{
    const struct head *head = head_of(entry);
    return (struct frame){(const uint8_t *)(head + 1), head->size - sizeof *head, head->dictionary};
}

size_t cold_value_plain_size(const struct entry *entry)
{
    return entry->state == VALUE_SPILLED      ? stub_of(entry)->plain_size
           : entry->state == VALUE_COMPRESSED ? SIZE_FIELD + codec_text_length(frame_of(entry))
                                              : lp_size(entry_payload(entry));
}

size_t cold_value_hash_fields(const struct entry *entry)
{
    return head_of(entry)->hash_fields;
}

bool cold_value_holds_retired_dictionary(const struct cold *cold, const struct entry *entry)
{
    return !entry->boxed && entry->state == VALUE_COMPRESSED &&
           codec_is_retired(cold->values.codec, head_of(entry)->dictionary);
}

static uint8_t count_fields(const struct entry *plain)
{
    return plain->type == ENTRY_HASH ? (uint8_t)MIN(packed_count(plain) / 2, UINT8_MAX) : 0;
}

/* Making and freeing */

/* Updates the statistics and the dictionary's reference count. `sign` is 1 for a new cold value,
 * and -1 for one that is being freed. */
static void count(struct cold *cold, const struct entry *entry, size_t plain_size, int sign)
{
    struct cold_stats *stats = &cold->blocks.stats;
    size_t factor = (size_t)sign;
    stats->value_plain_bytes += factor * plain_size;
    blocks_count_size(&cold->blocks, plain_size, sign);
    if (entry->state == VALUE_SPILLED) {
        stats->spilled_values += factor;
        stats->spilled_value_bytes += factor * stored_size_of(stub_of(entry));
    } else {
        stats->compressed_values += factor;
        stats->compressed_value_bytes += factor * head_of(entry)->size;
    }
    if (head_of(entry)->dictionary) {
        (sign > 0 ? codec_retain : codec_release)(cold->values.codec, head_of(entry)->dictionary);
        stats->dictionaries = codec_dictionaries(cold->values.codec);
    }
}

static void drop_cached(struct values *values, size_t slot)
{
    mem_free(values->cache[slot].plain);
    values->cache[slot].plain = NULL;
    values->cache[slot].node = NULL;
}

void cold_value_free(struct cold *cold, struct entry *entry)
{
    if (value_is_cold(entry)) {
        struct cold_store *store = cold->blocks.store;
        if (entry->state == VALUE_SPILLED)
            store->drop(store, place_of(stub_of(entry)), stored_size_of(stub_of(entry)));
        for (size_t slot = 0; entry->type == ENTRY_STREAM && slot < CACHED_NODES; slot++)
            if (cold->values.cache[slot].node == entry)
                drop_cached(&cold->values, slot);
        count(cold, entry, cold_value_plain_size(entry), -1);
    }
    mem_free(entry);
}

static void replace(struct cold *cold, struct entry **ref, struct entry *copy)
{
    cold_value_free(cold, *ref);
    *ref = copy;
}

/* Allocates a compressed value with the name, type and expiry time of `like`. The caller must fill
 * in the frame. */
static struct entry *new_compressed(const struct entry *like, struct head head, size_t frame_size)
{
    head.size = (uint32_t)(sizeof head + frame_size);
    struct entry *entry = entry_new_like(like, head.size);
    entry->state = VALUE_COMPRESSED;
    *head_of(entry) = head;
    return entry;
}

struct entry *cold_value_compress(struct cold *cold, const struct entry *plain, bool *is_poor_fit)
{
    const uint8_t *payload = entry_payload(plain);
    size_t size = lp_size(payload);
    struct slice text = {(const char *)payload + SIZE_FIELD, size - SIZE_FIELD};
    *is_poor_fit = false;
    if (size > VALUE_MOST_COMPRESSED)
        return NULL;
    if (!cold->values.codec)
        cold->values.codec = codec_new();
    struct scratch scratch;
    struct frame frame =
        codec_compress(cold->values.codec, text,
                       mem_scratch(&scratch, codec_compress_bound(text.length)), is_poor_fit);
    struct entry *entry = NULL;
    if (sizeof(struct head) + frame.size <= size * cold->most_percent / 100 ||
        cold->eagerness != COLD_AS_USUAL) {
        entry = new_compressed(plain, (struct head){0, frame.dictionary, count_fields(plain)},
                               frame.size);
        memcpy(head_of(entry) + 1, frame.bytes, frame.size);
        count(cold, entry, size, 1);
    }
    mem_free(scratch.heap);
    cold->blocks.stats.background_bytes += size;
    return entry;
}

/* Spilling */

bool cold_value_is_spillable(const struct cold *cold, const struct entry *entry)
{
    return (entry->state == VALUE_INCOMPRESSIBLE || entry->state == VALUE_COMPRESSED) &&
           (lp_size(entry_payload(entry)) >= offsetof(struct stub, pieces) + LEAST_GAIN ||
            cold->eagerness == COLD_SPILL_ALL);
}

/* Returns the bytes to spill for a value in memory: its frame, or else its whole plain payload. */
static struct slice bytes_to_store(const struct entry *entry)
{
    const uint8_t *payload = entry_payload(entry);
    size_t skipped = entry->state == VALUE_COMPRESSED ? sizeof(struct head) : 0;
    return (struct slice){(const char *)payload + skipped, lp_size(payload) - skipped};
}

static void replace_by_stub(struct cold *cold, struct entry **ref, struct cold_place place)
{
    bool is_compressed = (*ref)->state == VALUE_COMPRESSED;
    struct slice bytes = bytes_to_store(*ref);
    struct stub stub = {is_compressed ? *head_of(*ref) : (struct head){0, 0, count_fields(*ref)},
                        .plain_size = (uint32_t)cold_value_plain_size(*ref),
                        .checksum = (uint32_t)XXH3_64bits(bytes.data, bytes.length),
                        .pieces = place.pieces};
    stub.head.size = place.pieces ? sizeof stub : offsetof(struct stub, pieces);
    lp_store_le(stub.start, place.start, sizeof stub.start);
    lp_store_le(stub.frame_size, is_compressed ? bytes.length : 0, sizeof stub.frame_size);
    struct entry *entry = entry_new_like(*ref, stub.head.size);
    entry->state = VALUE_SPILLED;
    memcpy(entry_payload(entry), &stub, stub.head.size);
    count(cold, entry, stub.plain_size, 1);
    replace(cold, ref, entry);
}

static bool spill_alone(struct cold *cold, struct entry **ref)
{
    struct cold_store *store = cold->blocks.store;
    struct slice bytes = bytes_to_store(*ref);
    struct cold_place place;
    if ((cold->blocks.stats.spill_obstacle = store->put(store, bytes.data, bytes.length, &place)))
        return false;
    replace_by_stub(cold, ref, place);
    return true;
}

static bool spill_together(struct cold *cold, struct entry **const *refs, size_t count)
{
    assert(count > 0);
    struct cold_store *store = cold->blocks.store;
    char batch[VALUE_BATCH_BYTES];
    size_t size = 0;
    for (size_t i = 0; i < count; i++) {
        struct slice bytes = bytes_to_store(*refs[i]);
        memcpy(batch + size, bytes.data, bytes.length);
        size += bytes.length;
    }
    struct cold_place place = {0};
    if (!store->put_batch(store, batch, size, &place.start))
        return false;
    for (size_t i = 0; i < count; i++) {
        size_t length = bytes_to_store(*refs[i]).length;
        replace_by_stub(cold, refs[i], place);
        place.start += length;
    }
    return true;
}

bool cold_values_spill(struct cold *cold, struct entry **const *refs, size_t count)
{
    if (count > 1 && spill_together(cold, refs, count))
        return true;
    for (size_t i = 0; i < count; i++)
        if (!spill_alone(cold, refs[i]))
            return false;
    return true;
}

/* Reading */

/* Reads a spilled value into a new entry, in the form that it had in memory. Does not call count()
 * for the new entry. */
static const struct read_fault *read_stored(struct cold *cold, const struct entry *entry,
                                            struct entry **copy)
{
    const struct stub *stub = stub_of(entry);
    struct cold_store *store = cold->blocks.store;
    size_t size = stored_size_of(stub);
    bool is_compressed = frame_size_of(stub) > 0;
    *copy = is_compressed ? new_compressed(entry, stub->head, size) : entry_new_like(entry, size);
    uint8_t *bytes = entry_payload(*copy) + (is_compressed ? sizeof(struct head) : 0);
    const char *cause = store->get(store, place_of(stub), bytes, size);
    if (!cause && (uint32_t)XXH3_64bits(bytes, size) != stub->checksum)
        cause = "its checksum is wrong";
    const struct read_fault *fault = blocks_count_read(&cold->blocks, cause);
    if (fault)
        mem_free(*copy);
    return fault;
}

const struct read_fault read_fault_no_room = {"there is no memory for it"};

const struct read_fault *cold_value_read_back(struct cold *cold, const struct entry *entry,
                                              struct entry **copy)
{
    size_t most = cold->settings.most_with_fetches;
    if (most > 0 && mem_counted() > most && !cold->loading)
        return &read_fault_no_room;
    const struct read_fault *fault = read_stored(cold, entry, copy);
    if (!fault && value_is_cold(*copy))
        count(cold, *copy, stub_of(entry)->plain_size, 1);
    else if (!fault)
        (*copy)->state = VALUE_INCOMPRESSIBLE;
    return fault;
}

struct entry *cold_value_decompress_in_memory(struct cold *cold, const struct entry *entry)
{
    assert(entry->state == VALUE_COMPRESSED);
    size_t size = cold_value_plain_size(entry);
    struct entry *plain = entry_new_like(entry, size);
    uint8_t *payload = entry_payload(plain);
    lp_store_le(payload, size, SIZE_FIELD);
    codec_decompress(cold->values.codec, frame_of(entry), payload + SIZE_FIELD, size - SIZE_FIELD);
    cold->blocks.stats.values_decompressed++;
    return plain;
}

const struct read_fault *cold_value_decompress(struct cold *cold, const struct entry *entry,
                                               struct entry **plain)
{
    if (entry->state == VALUE_COMPRESSED) {
        *plain = cold_value_decompress_in_memory(cold, entry);
        return NULL;
    }
    const struct read_fault *fault = read_stored(cold, entry, plain);
    if (!fault && value_is_cold(*plain)) {
        struct entry *compressed = *plain;
        *plain = cold_value_decompress_in_memory(cold, compressed);
        mem_free(compressed);
    }
    return fault;
}

/* Returns the cache's pointer to the plain copy of a stream node, or NULL if there is none. */
static struct entry **find_cached(struct values *values, const struct entry *entry)
{
    for (size_t slot = 0; entry->type == ENTRY_STREAM && slot < CACHED_NODES; slot++)
        if (values->cache[slot].node == entry)
            return &values->cache[slot].plain;
    return NULL;
}

bool cold_value_is_cached(struct cold *cold, const struct entry *entry)
{
    return find_cached(&cold->values, entry) != NULL;
}

const struct read_fault *cold_value_read(struct cold *cold, const struct entry *entry,
                                         struct entry ***plain)
{
    struct values *values = &cold->values;
    if ((*plain = find_cached(values, entry)))
        return NULL;
    *plain = &values->last_read;
    mem_free(values->last_read);
    values->last_read = NULL;
    MEM_UNCOUNTED_IN_SCOPE();
    struct entry *copy;
    const struct read_fault *fault = cold_value_decompress(cold, entry, &copy);
    if (fault)
        return fault;
    if (entry->type == ENTRY_STREAM && mem_size(copy) <= MOST_CACHED_BYTES) {
        size_t slot = values->next_in_cache++ % CACHED_NODES;
        drop_cached(values, slot);
        values->cache[slot].node = entry;
        *plain = &values->cache[slot].plain;
    }
    **plain = copy;
    return NULL;
}

const struct entry *cold_value_read_in_memory(struct cold *cold, const struct entry *entry)
{
    struct entry **plain;
    assert(entry->state != VALUE_SPILLED);
    return !value_is_cold(entry) || cold_value_read(cold, entry, &plain) ? entry : *plain;
}

const struct read_fault *cold_value_copy(struct cold *cold, const struct entry *entry,
                                         struct entry **copy)
{
    if (entry->state == VALUE_SPILLED) {
        const struct read_fault *fault = cold_value_read_back(cold, entry, copy);
        if (!fault && cold->settings.spills)
            spill_alone(cold, copy);
        return fault;
    }
    const uint8_t *payload = entry_payload(entry);
    *copy = entry_new_like(entry, lp_size(payload));
    memcpy(entry_payload(*copy), payload, lp_size(payload));
    (*copy)->state = value_is_settled(entry) ? entry->state : VALUE_PLAIN;
    if (value_is_cold(entry))
        count(cold, *copy, cold_value_plain_size(entry), 1);
    return NULL;
}

/* Cleanup */

void cold_values_free_unused(struct cold *cold)
{
    struct values *values = &cold->values;
    mem_free(values->last_read);
    values->last_read = NULL;
    for (size_t slot = 0; slot < CACHED_NODES; slot++)
        drop_cached(values, slot);
    if (!values->codec)
        return;
    codec_free_unused(values->codec);
    cold->blocks.stats.dictionaries = codec_dictionaries(values->codec);
}

void cold_values_free(struct cold *cold)
{
    cold_values_free_unused(cold);
    if (cold->values.codec)
        codec_free(cold->values.codec);
}
