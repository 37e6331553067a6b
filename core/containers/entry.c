#include "core/containers/entry.h"

#include "core/base/mem.h"

/* A large payload gets room in front, so that adding an expiry time or renaming the entry does not
 * have to move the payload. */
enum { LARGE_PAYLOAD = 64 << 10, SPARE_ROOM = 128 };

static size_t spare_for(size_t size)
{
    return size >= LARGE_PAYLOAD ? SPARE_ROOM : 0;
}

/* Returns the size of the prefix: the header, name and expiry time, which precede the front
 * room. */
static size_t prefix_size(size_t name_length, bool expires)
{
    return sizeof(struct entry) + (name_length >= ENTRY_LONG_NAME ? 4 : 0) + name_length +
           (expires ? sizeof(int64_t) : 0);
}

static size_t prefix_of(const struct entry *entry)
{
    return prefix_size(entry_name(entry).length, entry->expires);
}

static size_t payload_size(const struct entry *entry, const uint8_t *payload)
{
    return entry->boxed ? sizeof(void *) : lp_size(payload);
}

static void write_name(struct entry *entry, struct slice name)
{
    bool is_long = name.length >= ENTRY_LONG_NAME;
    entry->name_length = MIN(name.length, ENTRY_LONG_NAME) & ENTRY_LONG_NAME;
    if (is_long)
        lp_store_le(entry->bytes, name.length, 4);
    memcpy(entry->bytes + (is_long ? 4 : 0), name.data, name.length);
}

/* Records the room around a payload that ends at offset `end`. All that the allocator provided
 * beyond `end` becomes back room. */
static void note_room(struct entry *entry, size_t front, size_t end)
{
    size_t back = mem_size(entry) - end;
    entry->front = (uint16_t)front;
    entry->back = (uint16_t)MIN(back, ENTRY_MAX_ROOM);
}

static inline struct entry *make(struct slice name, enum entry_type type, size_t size, bool expires)
{
    size_t end = prefix_size(name.length, expires) + spare_for(size) + size;
    struct entry *entry = mem_alloc(end);
    *entry = (struct entry){.type = type & 7, .expires = expires};
    write_name(entry, name);
    note_room(entry, spare_for(size), end);
    return entry;
}

struct entry *entry_new(struct slice name, enum entry_type type, size_t size)
{
    return make(name, type, size, false);
}

struct entry *entry_new_with_number(struct slice name, enum entry_type type, size_t size)
{
    return make(name, type, size, true);
}

struct entry *entry_new_like(const struct entry *other, size_t size)
{
    size_t prefix = prefix_of(other), end = prefix + spare_for(size) + size;
    struct entry *entry = memcpy(mem_alloc(end), other, prefix);
    entry->boxed = false;
    entry->state = 0;
    note_room(entry, spare_for(size), end);
    return entry;
}

struct entry *entry_new_boxed(struct slice name, enum entry_type type, void *box)
{
    struct entry *entry = entry_new(name, type, sizeof box);
    entry->boxed = true;
    memcpy(entry_payload(entry), &box, sizeof box);
    return entry;
}

struct entry *entry_copy(const struct entry *entry)
{
    const uint8_t *payload = entry_payload(entry);
    struct entry *copy = entry_new_like(entry, lp_size(payload));
    memcpy(entry_payload(copy), payload, lp_size(payload));
    return copy;
}

uint8_t *entry_reset(struct entry **ref, size_t size)
{
    struct entry *entry = *ref;
    size_t prefix = prefix_of(entry), end = prefix + spare_for(size) + size,
           capacity = mem_size(entry);
    if (end > capacity || end + 32 < capacity) {
        /* Avoid mem_resize(): it would copy the old payload when growing, or leave a hole after the
         * new payload when shrinking. */
        *ref = memcpy(mem_alloc(end), entry, prefix);
        mem_free(entry);
        entry = *ref;
    }
    entry->boxed = false;
    note_room(entry, spare_for(size), end);
    return entry_payload(entry);
}

void entry_set_box(struct entry **ref, void *box)
{
    memcpy(entry_reset(ref, sizeof box), &box, sizeof box);
    (*ref)->boxed = true;
}

/* Moves the payload to `front` bytes after a prefix of size `prefix`, and resizes the entry to
 * leave at least `back` bytes after the payload. Returns the entry, which may have moved. */
static struct entry *lay_out(struct entry *entry, const uint8_t *payload, size_t prefix,
                             size_t front, size_t back)
{
    size_t size = payload_size(entry, payload), capacity = mem_size(entry);
    size_t from = (size_t)(payload - (uint8_t *)entry), to = prefix + front;
    size_t wanted = to + size + back;
    if (wanted > capacity)
        entry = mem_resize(entry, wanted);
    if (from != to)
        memmove((uint8_t *)entry + to, (uint8_t *)entry + from, size);
    if (wanted + 32 < capacity)
        entry = mem_resize(entry, wanted);
    note_room(entry, front, to + size);
    return entry;
}

void entry_set_room(struct entry **ref, const uint8_t *payload, size_t front, size_t back)
{
    *ref = lay_out(*ref, payload, prefix_of(*ref), front, back);
}

uint8_t *entry_reserve(struct entry **ref, size_t size)
{
    const uint8_t *payload = entry_payload(*ref);
    if (spare_for(size) > spare_for(payload_size(*ref, payload)))
        entry_set_room(ref, payload, SPARE_ROOM, 0);
    size_t end = prefix_of(*ref) + (*ref)->front + size;
    if (end > mem_size(*ref))
        *ref = mem_resize(*ref, end + size / 8);
    return entry_payload(*ref);
}

/* Makes room for a prefix with a name of this length and, if `expires`, an expiry time. The caller
 * then writes the prefix. Returns the entry, which may have moved. */
static struct entry *change_prefix(struct entry *entry, size_t name_length, bool expires)
{
    const uint8_t *payload = entry_payload(entry);
    size_t start = (size_t)(payload - (uint8_t *)entry), prefix = prefix_size(name_length, expires);
    size_t spare = spare_for(payload_size(entry, payload));
    if (spare == 0 || start < prefix_size(name_length, true) || start - prefix > ENTRY_MAX_ROOM)
        return lay_out(entry, payload, prefix, spare, 0);
    entry->front = (uint16_t)(start - prefix);
    return entry;
}

void entry_set_deadline(struct entry **ref, int64_t deadline)
{
    struct entry *entry = *ref;
    bool expires = deadline != ENTRY_NO_DEADLINE;
    if (expires != entry->expires) {
        *ref = entry = change_prefix(entry, entry_name(entry).length, expires);
        entry->expires = expires;
    }
    if (expires)
        lp_store_le(entry_after_name(entry), (uint64_t)deadline, 8);
}

void entry_rename(struct entry **ref, struct slice name)
{
    int64_t deadline = entry_deadline(*ref);
    *ref = change_prefix(*ref, name.length, (*ref)->expires);
    write_name(*ref, name);
    entry_set_deadline(ref, deadline);
}
