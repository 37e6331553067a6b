/* The position of a file's data in a replication stream: the data is exactly the result of the
 * first `offset` bytes of the stream with the replication ID `id`. A server that loads the file can
 * continue from there with a partial sync. */
#ifndef CORE_RDB_POSITION_H
#define CORE_RDB_POSITION_H

#include "core/base/slice.h"

#include <ctype.h>
#include <stdint.h>

enum { POSITION_ID_DIGITS = 40 };
#define POSITION_MOST_OFFSET (INT64_MAX / 2)

/* The newest write in a server's data. The stream also has PINGs and messages, so that write can
 * lie well before the data's position. */
struct last_write {
    char id[POSITION_ID_DIGITS + 1]; /* The stream that it came in, or "" if that is not known. */
    uint64_t offset;
    /* The writes from this offset on were still waiting for the in-sync replicas when this server
     * last heard of them. 0 if replies did not wait. */
    uint64_t waiting_from;
};

/* A struct of all zeroes means that there is no position. */
struct position {
    char id[POSITION_ID_DIGITS + 1]; /* The replication ID, or "" if it is not known. */
    uint64_t offset;
    /* The database that the stream's next command applies to, unless a SELECT comes first. */
    int db;
    struct last_write last_write; /* Only the AOF records this. */
};

/* Whether `text` has the form of a replication ID: 40 letters or digits. */
static inline bool position_is_id(struct slice text)
{
    size_t valid = 0;
    while (valid < text.length && isalnum((unsigned char)text.data[valid]))
        valid++;
    return valid == text.length && valid == POSITION_ID_DIGITS;
}

#endif
