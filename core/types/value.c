#include "core/types/value.h"

#include "core/base/mem.h"
#include "core/list/rope.h"
#include "core/stream/stream.h"
#include "core/types/text.h"
#include "core/types/zset.h"

static const struct read_fault *copy_rope(void *box, void **copied)
{
    *copied = rope_copy(box); /* The copy shares the blocks, so no read can fail. */
    return NULL;
}

/* The operations for each type. `copy`, `release` and `memory` take a box. A value without a box is
 * a single allocation, whatever its type, and needs none of them. */
static const struct {
    const char *name, *boxed_encoding;
    size_t (*length)(const struct entry *entry);
    /* Sets *copied even on failure, and the caller must free it. */
    const struct read_fault *(*copy)(void *box, void **copied);
    bool (*release)(void *box, size_t *budget);
    size_t (*memory)(void *box, size_t samples);
} types[ENTRY_TYPES] = {
    [ENTRY_STRING] = {.name = "string"},
    [ENTRY_LIST] = {"list", "quicklist", list_length, copy_rope, rope_release, rope_memory},
    [ENTRY_HASH] = {"hash", "hashtable", map_length, map_copy, map_release, map_memory},
    [ENTRY_SET] = {"set", "hashtable", map_length, map_copy, map_release, map_memory},
    [ENTRY_ZSET] = {"zset", "skiplist", map_length, zset_copy, zset_release, zset_memory},
    [ENTRY_STREAM] = {"stream", "stream", NULL, stream_copy, stream_release, stream_memory},
};

const char *value_type_name(const struct entry *entry)
{
    return types[entry->type].name;
}

const char *value_encoding_name(const struct entry *entry)
{
    if (entry->type == ENTRY_SET && !entry->boxed)
        return entry->is_unsorted ? "listpack" : "intset";
    if (entry->type != ENTRY_STRING)
        return entry->boxed || entry->outgrown ? types[entry->type].boxed_encoding : "listpack";
    if (value_is_cold(entry))
        return "raw";
    /* listpackd has only one encoding for strings. Report the one that SET would choose in
     * Redis. */
    struct slice text = text_get(entry);
    return decimal_parse(text.data, text.length, &(int64_t){0}) ? "int"
           : text.length <= 44                                  ? "embstr"
                                                                : "raw";
}

bool value_is_empty(const struct entry *entry)
{
    return !value_is_cold(entry) && types[entry->type].length &&
           types[entry->type].length(entry) == 0;
}

size_t value_items(const struct entry *entry)
{
    if (entry->type == ENTRY_STREAM)
        return stream_length(entry_box(entry));
    if (entry->type == ENTRY_HASH && value_is_cold(entry))
        return cold_value_hash_fields(entry);
    return types[entry->type].length ? types[entry->type].length(entry) : 1;
}

const struct read_fault *value_copy(struct cold *cold, const struct entry *entry, struct slice name,
                                    struct entry **copy)
{
    if (!entry->boxed) {
        const struct read_fault *fault = cold_value_copy(cold, entry, copy);
        if (!fault)
            entry_rename(copy, name);
        return fault;
    }
    void *box;
    const struct read_fault *fault = types[entry->type].copy(entry_box(entry), &box);
    *copy = entry_new_boxed(name, entry->type, box);
    entry_set_deadline(copy, entry_deadline(entry));
    if (fault)
        value_free(cold, *copy);
    return fault;
}

size_t value_memory(const struct entry *entry, size_t samples)
{
    if (!entry->boxed)
        return mem_size(entry);
    void *box = entry_box(entry);
    return mem_size(entry) + mem_size(box) + types[entry->type].memory(box, samples);
}

bool value_release(struct cold *cold, struct entry *entry, size_t *budget)
{
    if (entry->boxed) {
        if (!types[entry->type].release(entry_box(entry), budget))
            return false;
        mem_free(entry_box(entry));
    }
    cold_value_free(cold, entry);
    return true;
}

void value_free(struct cold *cold, struct entry *entry)
{
    value_release(cold, entry, &(size_t){SIZE_MAX});
}
