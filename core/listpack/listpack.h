/* listpack: a sequence of strings and integers in one block of bytes, as Redis stores them.
 *
 *     | total bytes (u32 LE) | count (u16 LE) | entry | entry | ... | FF |
 *     entry: | encoding | data | backlen |
 *
 * The functions that read take only the bytes, which may be anywhere in memory. The bytes must come
 * from listpack_bytes() or have passed listpack_validate(). The functions that write take a struct
 * listpack, which owns its bytes.
 *
 * An entry is identified by its position, which is its offset from the first byte. After a write,
 * positions before the written entry remain valid. Later positions, and all pointers into the
 * bytes, become invalid. A position argument must be LISTPACK_NONE or a valid position.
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

#define LISTPACK_NONE ((size_t)0)            /* The position that means "no entry". */
#define LISTPACK_MAX_BYTES ((size_t)1 << 30) /* Writes cannot grow a listpack beyond this. */
#define LISTPACK_TEXT_SIZE 20                /* The buffer size for any integer as text. */

struct listpack;

/* A string if `string` is not NULL, otherwise an integer. Strings may contain any bytes and are not
 * NUL-terminated. A string that is the canonical decimal form of an int64 is stored, and read back,
 * as that integer. */
struct listpack_value {
    const char *string;
    size_t length;
    int64_t integer;
};

/* After any result other than LISTPACK_OK, the listpack is unchanged. */
enum listpack_status {
    LISTPACK_OK,
    LISTPACK_NO_MEMORY,
    LISTPACK_TOO_BIG,
    LISTPACK_NO_ENTRY, /* The position was LISTPACK_NONE. */
    LISTPACK_DAMAGED,
};

enum listpack_side { LISTPACK_BEFORE, LISTPACK_AFTER };

/* These two make a value. listpack_string() does not copy the data. */
struct listpack_value listpack_string(const void *data, size_t length);
struct listpack_value listpack_integer(int64_t integer);

/* Creating and freeing */

/* Returns an empty listpack that can grow to `capacity` bytes without allocating, or NULL if memory
 * runs out. Free it with listpack_free(). */
struct listpack *listpack_new(size_t capacity);
/* Validates untrusted bytes and copies them into a new listpack, with every entry in its shortest
 * encoding. Sets *loaded only on LISTPACK_OK, and the caller must then free it. */
enum listpack_status listpack_load(const void *bytes, size_t size, struct listpack **loaded);
/* Releases unused capacity. This may move the bytes. */
void listpack_shrink_to_fit(struct listpack *pack);
/* Frees a listpack. Does nothing for NULL. */
void listpack_free(struct listpack *pack);
/* Returns the listpack's bytes, which are valid until it is written to, shrunk or freed. */
const uint8_t *listpack_bytes(const struct listpack *pack);

/* Size */

/* Returns the total size in bytes. */
size_t listpack_size(const uint8_t *bytes);
/* Returns the number of entries. This is O(1) below 65535 entries. The header cannot hold a larger
 * count, so from there on the function walks the listpack. */
size_t listpack_length(const uint8_t *bytes);

/* Writing. Values are copied, and may point into the listpack itself. */

enum listpack_status listpack_append(struct listpack *pack, struct listpack_value value);
enum listpack_status listpack_prepend(struct listpack *pack, struct listpack_value value);
/* Inserts before or after the entry at *position. On success, *position is the new entry's. */
enum listpack_status listpack_insert(struct listpack *pack, size_t *position,
                                     enum listpack_side side, struct listpack_value value);
/* Replaces the entry at `position`. The new entry has the same position. */
enum listpack_status listpack_replace(struct listpack *pack, size_t position,
                                      struct listpack_value value);
/* Deletes up to `count` entries starting at `position`. Returns the new position of the entry that
 * followed them, or LISTPACK_NONE if there is none. */
size_t listpack_delete(struct listpack *pack, size_t position, size_t count);

/* Traversal. Each function returns a position, or LISTPACK_NONE if there is no such entry. */

size_t listpack_first(const uint8_t *bytes);
size_t listpack_last(const uint8_t *bytes);
size_t listpack_next(const uint8_t *bytes, size_t position);
size_t listpack_previous(const uint8_t *bytes, size_t position);
/* Index 0 is the first entry and -1 the last. Walks from the nearer end. */
size_t listpack_seek(const uint8_t *bytes, int64_t index);

/* Reading. `position` must be the position of an entry, not LISTPACK_NONE. */

/* Returns the entry's value. A string points into `bytes`. */
struct listpack_value listpack_get(const uint8_t *bytes, size_t position);
/* Returns the entry as *length bytes of text, without a NUL. The result points into `bytes` or, for
 * an integer, into `buffer`. */
const char *listpack_text(const uint8_t *bytes, size_t position, char buffer[LISTPACK_TEXT_SIZE],
                          size_t *length);
/* Returns the entry's encoded size in bytes, including its backlen. */
size_t listpack_entry_size(const uint8_t *bytes, size_t position);

/* Searching. Each function returns the position of the first match at or after `position`, or
 * LISTPACK_NONE. It skips `skip` entries between comparisons, so 1 compares only the keys of
 * key-value pairs. */

size_t listpack_find(const uint8_t *bytes, size_t position, struct listpack_value wanted,
                     size_t skip);
size_t listpack_find_if(const uint8_t *bytes, size_t position,
                        bool (*matches)(struct listpack_value value, void *context), void *context,
                        size_t skip);

/* Validating untrusted bytes. Nothing outside the `size` bytes is read. */

bool listpack_validate(const void *bytes, size_t size);

/* Validates one entry at a time. After listpack_check_begin(), call listpack_check_next() until it
 * returns LISTPACK_NONE. The entry at each position that it returns is safe to read. At the end,
 * `damaged` is true if the bytes are not a valid listpack. */
struct listpack_check {
    bool damaged;
    const uint8_t *bytes; /* This field and the following ones are private. */
    size_t size, position, count;
};
struct listpack_check listpack_check_begin(const void *bytes, size_t size);
size_t listpack_check_next(struct listpack_check *check);

#ifdef __cplusplus
}
#endif

#endif
