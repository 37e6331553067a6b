/* struct listpack, which owns its bytes, and the functions that write to it. */
#include "encoding.h"

#include <stdlib.h>

struct listpack {
    uint8_t *bytes;
    size_t capacity;
    size_t count; /* The exact number of entries, even if the header has LP_COUNT_UNKNOWN. */
};

struct listpack *listpack_new(size_t capacity)
{
    if (capacity < LP_EMPTY_SIZE)
        capacity = LP_EMPTY_SIZE;
    if (capacity > LISTPACK_MAX_BYTES)
        capacity = LISTPACK_MAX_BYTES;
    struct listpack *pack = malloc(sizeof *pack);
    uint8_t *bytes = malloc(capacity);
    if (!pack || !bytes) {
        free(pack);
        free(bytes);
        return NULL;
    }
    lp_init(bytes);
    *pack = (struct listpack){.bytes = bytes, .capacity = capacity};
    return pack;
}

enum listpack_status listpack_load(const void *bytes, size_t size, struct listpack **loaded)
{
    if (!listpack_validate(bytes, size))
        return LISTPACK_DAMAGED;
    struct listpack *pack = listpack_new(size);
    if (!pack)
        return LISTPACK_NO_MEMORY;
    for (size_t at = listpack_first(bytes); at != LISTPACK_NONE; at = listpack_next(bytes, at)) {
        enum listpack_status status = listpack_append(pack, listpack_get(bytes, at));
        if (status != LISTPACK_OK) {
            listpack_free(pack);
            return status;
        }
    }
    *loaded = pack;
    return LISTPACK_OK;
}

static bool set_capacity(struct listpack *pack, size_t capacity)
{
    uint8_t *bytes = realloc(pack->bytes, capacity);
    if (!bytes)
        return false;
    pack->bytes = bytes;
    pack->capacity = capacity;
    return true;
}

void listpack_shrink_to_fit(struct listpack *pack)
{
    set_capacity(pack, lp_size(pack->bytes)); /* On failure, the larger block is kept. */
}

void listpack_free(struct listpack *pack)
{
    if (pack)
        free(pack->bytes);
    free(pack);
}

const uint8_t *listpack_bytes(const struct listpack *pack)
{
    return pack->bytes;
}

static bool reserve(struct listpack *pack, size_t size)
{
    size_t roomy = size + size / 2;
    return size <= pack->capacity ||
           set_capacity(pack, roomy < LISTPACK_MAX_BYTES ? roomy : LISTPACK_MAX_BYTES);
}

/* Writes a value at `offset`. If `replaced` is 0, inserts it. Otherwise it replaces the entry
 * there, whose size is `replaced`. */
static enum listpack_status put(struct listpack *pack, size_t offset, size_t replaced,
                                struct listpack_value value)
{
    struct lp_encoded entry;
    if (!value.string)
        lp_encode_integer(&entry, value.integer);
    else if (value.length <= LISTPACK_MAX_BYTES)
        lp_encode(&entry, value.string, value.length);
    else
        return LISTPACK_TOO_BIG;
    size_t size = lp_size(pack->bytes) - replaced + entry.size;
    if (size > LISTPACK_MAX_BYTES)
        return LISTPACK_TOO_BIG;

    /* If the value lies inside the listpack, copy it first, since making room could move it. */
    char *copy = NULL;
    if (entry.data_size > 0 && (uintptr_t)entry.data - (uintptr_t)pack->bytes < pack->capacity) {
        if (!(copy = malloc(entry.data_size)))
            return LISTPACK_NO_MEMORY;
        entry.data = memcpy(copy, entry.data, entry.data_size);
    }
    bool fits = reserve(pack, size);
    if (fits) {
        pack->count += replaced == 0;
        lp_splice(pack->bytes, offset, replaced, entry.size, pack->count, false);
        lp_write(pack->bytes + offset, &entry);
    }
    free(copy);
    return fits ? LISTPACK_OK : LISTPACK_NO_MEMORY;
}

enum listpack_status listpack_append(struct listpack *pack, struct listpack_value value)
{
    return put(pack, lp_size(pack->bytes) - 1, 0, value);
}

enum listpack_status listpack_prepend(struct listpack *pack, struct listpack_value value)
{
    return put(pack, LP_HEADER_SIZE, 0, value);
}

enum listpack_status listpack_insert(struct listpack *pack, size_t *position,
                                     enum listpack_side side, struct listpack_value value)
{
    size_t offset = *position;
    if (offset == LISTPACK_NONE)
        return LISTPACK_NO_ENTRY;
    if (side == LISTPACK_AFTER)
        offset += lp_entry_size(pack->bytes + offset);
    enum listpack_status status = put(pack, offset, 0, value);
    if (status == LISTPACK_OK)
        *position = offset;
    return status;
}

enum listpack_status listpack_replace(struct listpack *pack, size_t position,
                                      struct listpack_value value)
{
    if (position == LISTPACK_NONE)
        return LISTPACK_NO_ENTRY;
    return put(pack, position, lp_entry_size(pack->bytes + position), value);
}

size_t listpack_delete(struct listpack *pack, size_t position, size_t count)
{
    if (position == LISTPACK_NONE)
        return LISTPACK_NONE;
    size_t end = position;
    for (; count > 0 && pack->bytes[end] != LP_END; count--) {
        end += lp_entry_size(pack->bytes + end);
        pack->count--;
    }
    lp_splice(pack->bytes, position, end - position, 0, pack->count, false);
    return pack->bytes[position] == LP_END ? LISTPACK_NONE : position;
}
