/* The line that goes before each write to the log, and lets a loader tell whether that write is as
 * it was. Redis skips it as a comment. All four numbers are hexadecimal:
 *
 *     #W<length> <SELECT commands in it> <checksum> <checksum of this line so far>\r\n
 *
 * Checksums are the low 32 bits of XXH3-64. A server that cuts a write short and goes on from there
 * starts with a SELECT, so their number tells its work from damage. A seal whose write is no longer
 * whole is made void, by turning its W into an X, before anything is written after it. */
#ifndef SERVER_PERSIST_SEAL_H
#define SERVER_PERSIST_SEAL_H

#include "proto/buffer.h"
#include "server/persist/datafile.h"

#define SEAL_START "#W"
#define SEAL_VOID "#X"

struct seal {
    uint64_t start, end; /* Of its write in the file. */
    uint64_t selects;
};

enum seal_state {
    SEAL_NONE,
    SEAL_DAMAGED, /* The line itself, so it says nothing. */
    SEAL_BROKEN,  /* Its write is cut short or has changed. */
    SEAL_GOOD,
};

/* Put a seal before the bytes from `start` on. */
void seal_write(struct buffer *bytes, size_t start, size_t selects);

/* Check what stands at an offset. The last two states fill in *seal. */
enum seal_state seal_check(struct datafile *file, uint64_t offset, struct seal *seal);
/* Whether a good write that ends after `beyond` starts at any byte from `offset` on. */
bool seal_find_good(struct datafile *file, uint64_t offset, uint64_t beyond);

#endif
