/* An entry is a name and its value in one allocation. Every hash table holds entries. Keys are
 * entries, and so are the fields of a large hash. So are the chunks of a long list, whose name is
 * empty.
 *
 *     | header | [u32 name length] | name | [expiry time] | front room | payload | back room |
 *
 * If the entry is `boxed`, the payload is a pointer to a larger structure, called its box.
 * Otherwise the payload is a string or a listpack, and starts with its own size as a u32. The
 * unused room on either side lets a listpack grow at both ends without moving.
 *
 * A function that takes `struct entry **` may reallocate the entry, and then updates that
 * pointer. */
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
    __extension__ uint8_t state : 3; /* The compression state: see cold/block.h and cold/value.h. */
    union {
        struct {
            /* ENTRY_LONG_NAME means that the length is a u32 before the name. */
            __extension__ uint8_t name_length : 7;
            /* Set on a hash that has passed the listpack limits, so that Redis would store it as a
             * hash table. It may still be a listpack here. */
            __extension__ uint8_t outgrown : 1;
        };
        struct {
            /* A string has that bit for its place in the order of eviction: see cold/evictions.h.
             */
            __extension__ uint8_t : 7, lap : 1;
        };
        struct {
            /* Set on a set that is a listpack, once it has had a member that is no integer. */
            __extension__ uint8_t : 7, is_unsorted : 1;
        };
    };
    uint16_t front, back; /* The bytes of unused room before and after the payload. */
    uint8_t bytes[];
};

static inline struct slice entry_name(const struct entry *entry)
{
    const char *bytes = (const char *)entry->bytes;
    if (entry->name_length == ENTRY_LONG_NAME)
        return (struct slice){bytes + 4, (size_t)lp_load_le(entry->bytes, 4)};
    return (struct slice){bytes, entry->name_length};
}

/* Returns the address just after the name, where the expiry time is stored if there is one. */
static inline uint8_t *entry_after_name(const struct entry *entry)
{
    struct slice name = entry_name(entry);
    return (uint8_t *)name.data + name.length;
}

__attribute__((always_inline)) static inline uint8_t *entry_payload(const struct entry *entry)
{
    return entry_after_name(entry) + (entry->expires ? sizeof(int64_t) : 0) + entry->front;
}

/* Returns the box of an entry, which must be `boxed`. */
__attribute__((always_inline)) static inline void *entry_box(const struct entry *entry)
{
    void *box;
    memcpy(&box, entry_payload(entry), sizeof box);
    return box;
}

/* Returns the expiry time in Unix milliseconds, or ENTRY_NO_DEADLINE if there is none. */
static inline int64_t entry_deadline(const struct entry *entry)
{
    return entry->expires ? (int64_t)lp_load_le(entry_after_name(entry), 8) : ENTRY_NO_DEADLINE;
}

static inline bool entry_has_expired(const struct entry *entry, int64_t now)
{
    return entry->expires && now > entry_deadline(entry);
}

/* Returns a new entry whose payload is a pointer to `box`. */
struct entry *entry_new_boxed(struct slice name, enum entry_type type, void *box);
/* Returns a new entry with an uninitialized payload of `size` bytes, which the caller must fill.
 * Free it with mem_free(). */
struct entry *entry_new(struct slice name, enum entry_type type, size_t size);
/* Like entry_new(), but also reserves the eight bytes of an expiry time, at entry_after_name(), for
 * the caller to store some other number in. This sets `expires`. */
struct entry *entry_new_with_number(struct slice name, enum entry_type type, size_t size);
/* Like entry_new(), but takes the name, expiry time and type from `other`. */
struct entry *entry_new_like(const struct entry *other, size_t size);
/* Returns a copy of an entry that is not boxed, with a `state` of 0. */
struct entry *entry_copy(const struct entry *entry);

/* Replaces the payload with `size` uninitialized bytes, and returns them for the caller to fill. An
 * old box is not freed. */
uint8_t *entry_reset(struct entry **ref, size_t size);
/* Replaces the payload with a pointer to `box`. */
void entry_set_box(struct entry **ref, void *box);
/* Lays the entry out again with `front` bytes of room before the payload and at least `back` bytes
 * after it. `payload` is where the payload currently starts within the entry. */
void entry_set_room(struct entry **ref, const uint8_t *payload, size_t front, size_t back);
/* Makes the entry large enough for a payload of `size` bytes, and returns the payload, whose
 * contents are kept. If the entry has to grow, it gets extra room for further growth. */
uint8_t *entry_reserve(struct entry **ref, size_t size);

/* Sets the expiry time, or removes it if `deadline` is ENTRY_NO_DEADLINE. */
void entry_set_deadline(struct entry **ref, int64_t deadline);
/* Changes the entry's name. `name` must not point into the entry. */
void entry_rename(struct entry **ref, struct slice name);

#endif
