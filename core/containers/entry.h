/* A name and its value in one allocation: what every table holds. Keys are entries, and so are the
 * fields of a large hash and the chunks of a long list, which have an empty name.
 *
 *     | header | [u32 name length] | name | [deadline] | front room | payload | back room |
 *
 * The payload is a pointer to a larger structure if the entry is `boxed`. Otherwise it starts with
 * its own size as a u32, and is a string or a listpack. The room on either side lets a listpack
 * grow at both ends without moving.
 *
 * A function that takes `struct entry **` may move the entry, and then updates that pointer. */
#ifndef CORE_CONTAINERS_ENTRY_H
#define CORE_CONTAINERS_ENTRY_H

#include "core/base/slice.h"
#include "core/listpack/encoding.h"

enum entry_type {
    ENTRY_STRING,
    ENTRY_LIST,
    ENTRY_HASH,
    ENTRY_SET,
    ENTRY_ZSET,
    ENTRY_STREAM,
    ENTRY_TYPES
};

enum { ENTRY_LONG_NAME = 127, ENTRY_MAX_ROOM = UINT16_MAX };
#define ENTRY_NO_DEADLINE ((int64_t)-1)

struct entry {
    __extension__ uint8_t type : 3, boxed : 1, expires : 1;
    __extension__ uint8_t state : 3;       /* See cold/block.h and cold/value.h. */
    __extension__ uint8_t name_length : 7; /* Or ENTRY_LONG_NAME. */
    __extension__ uint8_t outgrown : 1;    /* A hash that Redis would keep as a table. */
    uint16_t front, back;
    uint8_t bytes[];
};

static inline struct slice entry_name(const struct entry *entry)
{
    const char *bytes = (const char *)entry->bytes;
    if (entry->name_length == ENTRY_LONG_NAME)
        return (struct slice){bytes + 4, (size_t)lp_load_le(entry->bytes, 4)};
    return (struct slice){bytes, entry->name_length};
}

static inline uint8_t *entry_after_name(const struct entry *entry)
{
    struct slice name = entry_name(entry);
    return (uint8_t *)name.data + name.length;
}

__attribute__((always_inline)) static inline uint8_t *entry_payload(const struct entry *entry)
{
    return entry_after_name(entry) + (entry->expires ? sizeof(int64_t) : 0) + entry->front;
}

__attribute__((always_inline)) static inline void *entry_box(const struct entry *entry)
{
    void *box;
    memcpy(&box, entry_payload(entry), sizeof box);
    return box;
}

/* Unix milliseconds, or ENTRY_NO_DEADLINE. */
static inline int64_t entry_deadline(const struct entry *entry)
{
    return entry->expires ? (int64_t)lp_load_le(entry_after_name(entry), 8) : ENTRY_NO_DEADLINE;
}

static inline bool entry_has_expired(const struct entry *entry, int64_t now)
{
    return entry->expires && now > entry_deadline(entry);
}

struct entry *entry_new_boxed(struct slice name, enum entry_type type, void *box);
/* An entry whose payload of `size` bytes is for the caller to fill. Free it with mem_free(). */
struct entry *entry_new(struct slice name, enum entry_type type, size_t size);
/* The same with the eight bytes of a deadline, at entry_after_name(), for some other number. */
struct entry *entry_new_with_number(struct slice name, enum entry_type type, size_t size);
/* The same with another's name, deadline and type. */
struct entry *entry_new_like(const struct entry *other, size_t size);
/* A copy without the deadline. A box is shared, not copied. */
struct entry *entry_copy(const struct entry *entry, struct slice name);

/* Drop the payload for one of `size` bytes, which the caller fills. */
uint8_t *entry_reset(struct entry **ref, size_t size);
/* Drop the payload for a box. */
void entry_set_box(struct entry **ref, void *box);
/* Keep the payload, which now starts at `payload`, and give it this much room on each side. */
void entry_set_room(struct entry **ref, const uint8_t *payload, size_t front, size_t back);
/* Make the allocation hold a payload of `size` bytes, with slack if it has to grow. */
uint8_t *entry_reserve(struct entry **ref, size_t size);

void entry_set_deadline(struct entry **ref, int64_t deadline);
/* `name` must not lie inside the entry. */
void entry_rename(struct entry **ref, struct slice name);

#endif
