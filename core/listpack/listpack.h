/* listpack: a sequence of strings and integers in one block of bytes, as Redis stores them.
 *
 *     | total bytes (u32 LE) | count (u16 LE) | entry | entry | ... | FF |
 *     entry: | encoding | data | backlen |
 *
 * Reading needs only the bytes, wherever they lie. They must come from listpack_bytes() or have
 * passed listpack_validate(). Writing needs a struct listpack, which owns its bytes.
 *
 * An entry is named by its position: its offset from the first byte. A write keeps the positions
 * before it valid; later ones, and every pointer into the bytes, become stale. A position that is
 * passed in must be LISTPACK_NONE or one that is still valid.
 *
 * There is no shared state: different listpacks may be used from different threads. */
#ifndef LISTPACK_H
#define LISTPACK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define LISTPACK_NONE ((size_t)0)            /* The position of no entry. */
#define LISTPACK_MAX_BYTES ((size_t)1 << 30) /* No write takes a listpack past this. */
#define LISTPACK_TEXT_SIZE 20                /* Room for any integer as text. */

struct listpack;

/* A string if `string` is not NULL, otherwise an integer. Strings hold any bytes and have no
 * terminator. One that spells an int64 canonically is stored, and read back, as that integer. */
struct listpack_value {
    const char *string;
    size_t length;
    int64_t integer;
};

/* After any result but LISTPACK_OK the listpack is as it was. */
enum listpack_status {
    LISTPACK_OK,
    LISTPACK_NO_MEMORY,
    LISTPACK_TOO_BIG,
    LISTPACK_NO_ENTRY, /* The position was LISTPACK_NONE. */
    LISTPACK_DAMAGED,
};

enum listpack_side { LISTPACK_BEFORE, LISTPACK_AFTER };

struct listpack_value listpack_string(const void *data, size_t length);
struct listpack_value listpack_integer(int64_t integer);

/* Life */

/* An empty listpack that can grow to `capacity` bytes without allocating. NULL without memory. */
struct listpack *listpack_new(size_t capacity);
/* Validate untrusted bytes and copy them, with every entry in its shortest form. */
enum listpack_status listpack_load(const void *bytes, size_t size, struct listpack **loaded);
void listpack_shrink_to_fit(struct listpack *pack);
void listpack_free(struct listpack *pack);
const uint8_t *listpack_bytes(const struct listpack *pack);

/* Size */

size_t listpack_size(const uint8_t *bytes);
/* O(1) below 65535 entries; from there on the header cannot say, and it takes a walk. */
size_t listpack_length(const uint8_t *bytes);

/* Write. Values are copied, and may lie inside the listpack itself. */

enum listpack_status listpack_append(struct listpack *pack, struct listpack_value value);
enum listpack_status listpack_prepend(struct listpack *pack, struct listpack_value value);
/* Leaves *position at the new entry. */
enum listpack_status listpack_insert(struct listpack *pack, size_t *position,
                                     enum listpack_side side, struct listpack_value value);
/* The new entry has the position of the old. */
enum listpack_status listpack_replace(struct listpack *pack, size_t position,
                                      struct listpack_value value);
/* Delete up to `count` entries from `position` on. Gives the entry that followed them. */
size_t listpack_delete(struct listpack *pack, size_t position, size_t count);

/* Walk. Each gives LISTPACK_NONE where there is no such entry. */

size_t listpack_first(const uint8_t *bytes);
size_t listpack_last(const uint8_t *bytes);
size_t listpack_next(const uint8_t *bytes, size_t position);
size_t listpack_previous(const uint8_t *bytes, size_t position);
/* Index 0 is the first entry and -1 the last. Walks from the nearer end. */
size_t listpack_seek(const uint8_t *bytes, int64_t index);

/* Read. `position` must name an entry. */

struct listpack_value listpack_get(const uint8_t *bytes, size_t position);
/* The entry as *length bytes of text: a pointer into `bytes`, or for an integer into `buffer`. */
const char *listpack_text(const uint8_t *bytes, size_t position, char buffer[LISTPACK_TEXT_SIZE],
                          size_t *length);
/* The bytes that the entry takes, backlen included. */
size_t listpack_entry_size(const uint8_t *bytes, size_t position);

/* Find the first match from `position` on, stepping over `skip` entries between comparisons. */

size_t listpack_find(const uint8_t *bytes, size_t position, struct listpack_value wanted,
                     size_t skip);
size_t listpack_find_if(const uint8_t *bytes, size_t position,
                        bool (*matches)(struct listpack_value value, void *context), void *context,
                        size_t skip);

/* Check untrusted bytes. Nothing outside the `size` bytes is read. */

bool listpack_validate(const void *bytes, size_t size);

/* The same an entry at a time: after listpack_check_begin(), call listpack_check_next() until it
 * gives LISTPACK_NONE. Each position it gives may be read. `damaged` then tells how it ended. */
struct listpack_check {
    bool damaged;
    const uint8_t *bytes; /* This and what follows is private. */
    size_t size, position, count;
};
struct listpack_check listpack_check_begin(const void *bytes, size_t size);
size_t listpack_check_next(struct listpack_check *check);

#ifdef __cplusplus
}
#endif

#endif
