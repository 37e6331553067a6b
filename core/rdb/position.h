/* Where a file's data stands in a replication stream: it is exactly what the first `offset` bytes
 * of the stream named `id` lead to. A server that loads the file can go on from there. */
#ifndef CORE_RDB_POSITION_H
#define CORE_RDB_POSITION_H

#include "core/base/slice.h"

#include <ctype.h>
#include <stdint.h>

enum { POSITION_ID_DIGITS = 40 };
#define POSITION_MOST_OFFSET (INT64_MAX / 2)

/* All zeroes is no position. */
struct position {
    char id[POSITION_ID_DIGITS + 1]; /* "" if it is not known. */
    uint64_t offset;
    int db; /* That the stream's next command is for, unless a SELECT comes first. */
};

static inline bool position_is_id(struct slice text)
{
    size_t valid = 0;
    while (valid < text.length && isalnum((unsigned char)text.data[valid]))
        valid++;
    return valid == text.length && valid == POSITION_ID_DIGITS;
}

#endif
