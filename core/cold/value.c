#include "core/cold/value.h"

#include "core/base/hash.h"
#include "core/cold/cache.h"
#include "core/cold/codec.h"
#include "core/containers/packed.h"

#include <assert.h>

enum {
    SIZE_FIELD = 4, /* Every payload starts with its size, which need not be compressed. */
    MOST_HASH_FIELDS = 127,
};

/* The start of a compressed payload. The frame follows. */
struct __attribute__((packed)) head {
    uint32_t size;
    uint16_t dictionary;
    __extension__ uint8_t hash_fields : 7, is_foreign : 1;
};

/* The payload of a spilled value. With millions of keys each byte counts. */
struct __attribute__((packed)) spilled {
    uint32_t size;
    struct stub stub;
    /* `plain_size` is 0 if the spill file has the plain payload rather than a frame. */
    __extension__ uint64_t dictionary : 13, hash_fields : 7, plain_size : 20;
};

struct codec *cold_codec(struct cold *cold)
{
    if (!cold->codec)
        cold->codec = codec_new();
    return cold->codec;
}

static struct head *head_of(const struct entry *entry)
{
    return (struct head *)entry_payload(entry);
}

static struct spilled *spilled_of(const struct entry *entry)
{
    return (struct spilled *)entry_payload(entry);
}

static struct frame frame_of(const struct entry *entry)
{
    const struct head *head = head_of(entry);
    return (struct frame){(const uint8_t *)(head + 1), head->size - sizeof *head, head->dictionary};
}

size_t cold_value_plain_size(const struct entry *entry)
{
    if (entry->state == VALUE_SPILLED)
        return spilled_of(entry)->plain_size ? spilled_of(entry)->plain_size
                                             : spilled_of(entry)->stub.size;
    return entry->state == VALUE_COMPRESSED ? SIZE_FIELD + codec_text_length(frame_of(entry))
                                            : lp_size(entry_payload(entry));
}

size_t cold_value_hash_fields(const struct entry *entry)
{
    return entry->state == VALUE_SPILLED      ? spilled_of(entry)->hash_fields
           : entry->state == VALUE_COMPRESSED ? head_of(entry)->hash_fields
           : entry->type == ENTRY_HASH        ? MIN(packed_count(entry) / 2, MOST_HASH_FIELDS)
                                              : 0;
}

static uint16_t dictionary_of(const struct entry *entry)
{
    return entry->state == VALUE_SPILLED      ? (uint16_t)spilled_of(entry)->dictionary
           : entry->state == VALUE_COMPRESSED ? head_of(entry)->dictionary
                                              : 0;
}

/* Making and freeing */

/* Updates the statistics and the dictionary's reference count. `sign` is 1 for a new cold value,
 * and -1 for one that is being freed. */
static void count(struct cold *cold, const struct entry *entry, size_t plain_size, int sign)
{
    struct cold_stats *stats = &cold->stats;
    size_t factor = (size_t)sign;
    stats->value_plain_bytes += factor * plain_size;
    cold_count_size(cold, plain_size, sign);
    if (entry->state == VALUE_SPILLED) {
        stats->spilled_values += factor;
        stats->spilled_value_bytes += factor * spilled_of(entry)->stub.size;
    } else {
        stats->compressed_values += factor;
        stats->compressed_value_bytes += factor * head_of(entry)->size;
    }
    if (dictionary_of(entry)) {
        (sign > 0 ? codec_retain : codec_release)(cold->codec, dictionary_of(entry));
        stats->dictionaries = codec_dictionaries(cold->codec);
    }
}

void cold_value_free(struct cold *cold, struct entry *entry)
{
    if (value_is_cold(entry)) {
        if (entry->state == VALUE_SPILLED)
            stub_drop(cold, &spilled_of(entry)->stub);
        cold_cache_forget(cold, entry);
        count(cold, entry, cold_value_plain_size(entry), -1);
    }
    mem_free(entry);
}

/* Allocates a compressed value with the name, type and expiry time of `like`. Copies the frame,
 * unless its `data` is NULL. */
static struct entry *new_compressed(const struct entry *like, const struct value_image *image,
                                    bool is_foreign)
{
    struct head head = {(uint32_t)(sizeof head + image->frame.length), image->dictionary,
                        image->hash_fields & MOST_HASH_FIELDS, is_foreign};
    struct entry *entry = entry_new_like(like, head.size);
    entry->state = VALUE_COMPRESSED;
    *head_of(entry) = head;
    if (image->frame.data)
        memcpy(head_of(entry) + 1, image->frame.data, image->frame.length);
    return entry;
}

static struct entry *new_spilled(const struct entry *like, const struct value_image *image)
{
    struct entry *entry = entry_new_like(like, sizeof(struct spilled));
    entry->state = VALUE_SPILLED;
    *spilled_of(entry) = (struct spilled){
        sizeof(struct spilled), image->stub, image->dictionary & (unsigned)CODEC_MOST_DICTIONARIES,
        image->hash_fields & MOST_HASH_FIELDS, image->plain_size & VALUE_MOST_COMPRESSED};
    return entry;
}

struct value_image cold_value_image(const struct entry *entry)
{
    struct value_image image = {dictionary_of(entry), cold_value_hash_fields(entry)};
    if (entry->state == VALUE_SPILLED) {
        image.stub = spilled_of(entry)->stub;
        image.plain_size = spilled_of(entry)->plain_size;
    } else if (entry->state == VALUE_COMPRESSED) {
        image.frame = (struct slice){(const char *)frame_of(entry).bytes, frame_of(entry).size};
    }
    return image;
}

static bool is_valid_image(const struct value_image *image)
{
    size_t most_frame = codec_compress_bound(VALUE_MOST_COMPRESSED);
    struct frame frame = {(const uint8_t *)image->frame.data, image->frame.length};
    if (image->hash_fields > MOST_HASH_FIELDS)
        return false;
    if (frame.bytes)
        return frame.size <= most_frame &&
               codec_text_length(frame) <= VALUE_MOST_COMPRESSED - SIZE_FIELD;
    if (image->plain_size == 0)
        return image->stub.size >= SIZE_FIELD && image->dictionary == 0;
    return image->plain_size >= SIZE_FIELD && image->plain_size <= VALUE_MOST_COMPRESSED &&
           image->stub.size <= most_frame;
}

struct entry *cold_value_from_image(struct cold *cold, const struct entry *like,
                                    const struct value_image *image)
{
    if (!is_valid_image(image) || (!image->frame.data && !stub_claim(cold, &image->stub)))
        return NULL;
    struct entry *entry =
        image->frame.data ? new_compressed(like, image, true) : new_spilled(like, image);
    count(cold, entry, cold_value_plain_size(entry), 1);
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
    struct scratch scratch;
    struct frame frame =
        codec_compress(cold_codec(cold), text,
                       mem_scratch(&scratch, codec_compress_bound(text.length)), is_poor_fit);
    struct entry *entry = NULL;
    if (sizeof(struct head) + frame.size <= size * cold->most_percent / 100 ||
        cold->eagerness != COLD_AS_USUAL) {
        struct value_image image = {frame.dictionary,
                                    cold_value_hash_fields(plain),
                                    {(const char *)frame.bytes, frame.size}};
        entry = new_compressed(plain, &image, false);
        count(cold, entry, size, 1);
    }
    mem_free(scratch.heap);
    cold->stats.background_bytes += size;
    return entry;
}

/* Spilling */

bool cold_value_is_spillable(const struct entry *entry)
{
    return (entry->state == VALUE_INCOMPRESSIBLE || entry->state == VALUE_COMPRESSED) &&
           lp_size(entry_payload(entry)) > sizeof(struct spilled);
}

uint64_t cold_value_start(const struct entry *entry)
{
    return stub_start(&spilled_of(entry)->stub);
}

bool cold_value_move_if_stranded(struct cold *cold, struct entry *entry)
{
    return stub_move_if_stranded(cold, &spilled_of(entry)->stub);
}

/* Returns the bytes to spill for a value in memory: its frame, or else its whole plain payload. */
static struct slice bytes_to_spill(const struct entry *entry)
{
    const uint8_t *payload = entry_payload(entry);
    size_t skipped = entry->state == VALUE_COMPRESSED ? sizeof(struct head) : 0;
    return (struct slice){(const char *)payload + skipped, lp_size(payload) - skipped};
}

size_t cold_value_bytes_to_spill(const struct entry *entry)
{
    return bytes_to_spill(entry).length;
}

static void replace_by_stub(struct cold *cold, struct entry **ref, struct stub stub)
{
    size_t plain_size = cold_value_plain_size(*ref);
    struct value_image image = cold_value_image(*ref);
    image.stub = stub;
    image.plain_size = value_is_cold(*ref) ? plain_size : 0;
    struct entry *entry = new_spilled(*ref, &image);
    count(cold, entry, plain_size, 1);
    cold_value_free(cold, *ref);
    *ref = entry;
}

static bool spill_alone(struct cold *cold, struct entry **ref)
{
    struct stub stub;
    if (!stub_write(cold, bytes_to_spill(*ref), &stub))
        return false;
    replace_by_stub(cold, ref, stub);
    return true;
}

bool value_batch_add(struct value_batch *batch, struct entry **ref)
{
    size_t bytes = cold_value_bytes_to_spill(*ref);
    if (batch->count == VALUES_PER_BATCH ||
        (batch->count > 0 && batch->bytes + bytes > VALUE_BATCH_BYTES))
        return false;
    for (size_t i = 0; i < batch->count; i++)
        if (batch->refs[i] == ref)
            return true;
    batch->refs[batch->count++] = ref;
    batch->bytes += bytes;
    return true;
}

static bool spill_together(struct cold *cold, const struct value_batch *batch)
{
    char joined[VALUE_BATCH_BYTES];
    size_t size = 0;
    for (size_t i = 0; i < batch->count; i++) {
        struct slice bytes = bytes_to_spill(*batch->refs[i]);
        memcpy(joined + size, bytes.data, bytes.length);
        size += bytes.length;
    }
    uint64_t start;
    if (!cold->spill_file->put_batch(cold->spill_file, joined, size, &start))
        return false;
    for (size_t i = 0; i < batch->count; i++) {
        struct stub stub = stub_for(bytes_to_spill(*batch->refs[i]), start);
        replace_by_stub(cold, batch->refs[i], stub);
        start += stub.size;
    }
    return true;
}

size_t value_batch_spill(struct cold *cold, const struct value_batch *batch)
{
    size_t spilled = batch->count > 1 && spill_together(cold, batch) ? batch->count : 0;
    while (spilled < batch->count && spill_alone(cold, batch->refs[spilled]))
        spilled++;
    return spilled;
}

/* Reading */

/* Whether no two fields of a hash have the same name. The listpack must be canonical, so that equal
 * names have equal bytes. */
static bool has_distinct_names(const uint8_t *lp)
{
    struct scratch room;
    size_t slots = lp_count(lp); /* Twice the number of names. */
    uint32_t *offsets = mem_scratch(&room, slots * sizeof *offsets);
    memset(offsets, 0, slots * sizeof *offsets);
    bool is_new = true;
    for (const uint8_t *at = lp + LP_HEADER_SIZE; is_new && *at != LP_END;
         at += lp_entry_size(at)) {
        size_t size = lp_entry_size(at),
               slot = hash_of((struct slice){(const char *)at, size}) % slots;
        for (; is_new && offsets[slot]; slot = (slot + 1) % slots)
            is_new = memcmp(lp + offsets[slot], at, size) != 0;
        offsets[slot] = (uint32_t)(at - lp);
        at += size;
    }
    mem_free(room.heap);
    return is_new;
}

static bool is_valid_hash(const uint8_t *lp, size_t size, size_t fields)
{
    return lp_is_canonical(lp, size) && lp_count(lp) > 0 && lp_count(lp) % 2 == 0 &&
           MIN(lp_count(lp) / 2, MOST_HASH_FIELDS) == fields && has_distinct_names(lp);
}

/* Checks the plain copy of a value that may have come from a file. Frees the copy if it is
 * invalid. */
static const struct read_fault *check(struct cold *cold, const struct entry *entry,
                                      struct entry **plain)
{
    const uint8_t *payload = entry_payload(*plain);
    size_t size = cold_value_plain_size(entry);
    bool is_valid = lp_size(payload) == size;
    if ((*plain)->type == ENTRY_HASH) {
        is_valid = is_valid_hash(payload, size, cold_value_hash_fields(entry));
    } else if (is_valid && (*plain)->type == ENTRY_STREAM && (*plain)->expires) {
        is_valid = cold->is_valid_node(*plain);
        entry_set_deadline(plain, ENTRY_NO_DEADLINE);
    }
    if (is_valid)
        return NULL;
    mem_free(*plain);
    return cold_fail_as_invalid(cold);
}

const struct read_fault *cold_value_read_stored(struct cold *cold, const struct entry *entry,
                                                struct entry **copy)
{
    struct value_image image = cold_value_image(entry);
    bool is_compressed = image.plain_size > 0;
    image.frame.length = image.stub.size;
    *copy = is_compressed ? new_compressed(entry, &image, true)
                          : entry_new_like(entry, image.stub.size);
    uint8_t *bytes = entry_payload(*copy) + (is_compressed ? sizeof(struct head) : 0);
    const struct read_fault *fault = stub_read(cold, &image.stub, bytes);
    if (!fault && is_compressed &&
        codec_text_length(frame_of(*copy)) != image.plain_size - SIZE_FIELD)
        fault = cold_fail_as_invalid(cold);
    if (fault)
        mem_free(*copy);
    return fault || is_compressed ? fault : check(cold, entry, copy);
}

static const struct read_fault *decompress(struct cold *cold, const struct entry *entry,
                                           struct entry **plain)
{
    size_t size = cold_value_plain_size(entry);
    *plain = entry_new_like(entry, size);
    uint8_t *payload = entry_payload(*plain);
    lp_store_le(payload, size, SIZE_FIELD);
    cold->stats.values_decompressed++;
    if (codec_decompress(cold_codec(cold), frame_of(entry), payload + SIZE_FIELD,
                         size - SIZE_FIELD))
        return head_of(entry)->is_foreign ? check(cold, entry, plain) : NULL;
    mem_free(*plain);
    return cold_fail_as_invalid(cold);
}

static const struct read_fault *expand(struct cold *cold, const struct entry *entry,
                                       struct entry **plain)
{
    if (entry->state == VALUE_COMPRESSED)
        return decompress(cold, entry, plain);
    const struct read_fault *fault = cold_value_read_stored(cold, entry, plain);
    if (!fault && value_is_cold(*plain)) {
        struct entry *compressed = *plain;
        fault = decompress(cold, compressed, plain);
        mem_free(compressed);
    }
    return fault;
}

const struct read_fault *cold_value_back_up(struct cold *cold, const struct entry *entry)
{
    return entry->state == VALUE_SPILLED ? stub_back_up(cold, &spilled_of(entry)->stub) : NULL;
}

static const struct read_fault *back_up_for_write(struct cold *cold, const struct entry *entry)
{
    return cold->access == COLD_READS ? NULL : cold_value_back_up(cold, entry);
}

const struct read_fault *cold_value_decompress(struct cold *cold, const struct entry *entry,
                                               struct entry **plain)
{
    const struct read_fault *fault = back_up_for_write(cold, entry);
    return fault ? fault : cold_cache_copy(cold, entry, expand, plain);
}

/* Only stream nodes are read again and again, and never move. */
const struct read_fault *cold_value_read(struct cold *cold, const struct entry *entry,
                                         struct entry ***plain)
{
    const struct read_fault *fault = back_up_for_write(cold, entry);
    return fault ? fault
                 : cold_cache_read(cold, entry, expand,
                                   entry->type == ENTRY_STREAM ? CACHE_WHILE_USED : CACHE_BRIEFLY,
                                   plain);
}

bool cold_value_is_in_memory(const struct cold *cold, const struct entry *node)
{
    return !value_is_cold(node) ||
           (node->state == VALUE_COMPRESSED && !head_of(node)->is_foreign) ||
           cold_cache_is_fetched(cold, node);
}

const struct entry *cold_value_read_in_memory(struct cold *cold, const struct entry *entry)
{
    struct entry **plain;
    assert(cold_value_is_in_memory(cold, entry));
    return !value_is_cold(entry) || cold_value_read(cold, entry, &plain) ? entry : *plain;
}

const struct read_fault read_fault_no_room = {"there is no memory for it"};

/* Whether a command may bring another spilled value into memory, where it may have to stay. */
static bool has_room_to_fetch(const struct cold *cold)
{
    size_t most = cold->settings.most_with_fetches;
    return most == 0 || mem_counted() + cold_cache_fetched_bytes(cold) <= most || cold->loading;
}

const struct read_fault *cold_value_fetch(struct cold *cold, const struct entry *node)
{
    if (cold_value_is_in_memory(cold, node))
        return NULL;
    const struct read_fault *fault =
        has_room_to_fetch(cold) ? back_up_for_write(cold, node) : &read_fault_no_room;
    return fault ? fault
                 : cold_cache_read(cold, node, expand, CACHE_FETCHED, &(struct entry **){NULL});
}

static const struct read_fault *copy_spilled(struct cold *cold, const struct entry *entry,
                                             struct entry **copy)
{
    const struct read_fault *fault =
        has_room_to_fetch(cold) ? cold_value_back_up(cold, entry) : &read_fault_no_room;
    if (fault || (fault = cold_value_read_stored(cold, entry, copy)))
        return fault;
    if (value_is_cold(*copy))
        count(cold, *copy, cold_value_plain_size(entry), 1);
    else
        (*copy)->state = VALUE_INCOMPRESSIBLE;
    if (cold->settings.spills)
        spill_alone(cold, copy);
    return NULL;
}

const struct read_fault *cold_value_copy(struct cold *cold, const struct entry *entry,
                                         struct entry **copy)
{
    if (entry->state == VALUE_SPILLED)
        return copy_spilled(cold, entry, copy);
    *copy = entry_copy(entry);
    (*copy)->state = value_is_settled(entry) ? entry->state : VALUE_PLAIN;
    if (value_is_cold(entry))
        count(cold, *copy, cold_value_plain_size(entry), 1);
    return NULL;
}
