/* A seal is the line that precedes each write to the AOF, and lets a loader check that the write is
 * intact. Redis skips it as a comment. All four numbers are hexadecimal:
 *
 *     #W<length> <SELECT commands in it> <checksum> <checksum of this line so far>\r\n
 *
 * Checksums are the low 32 bits of XXH3-64.
 *
 * If some bytes before the seal were not yet known to be fsynced, the write itself starts with a
 * second comment, which the checksum covers:
 *
 *     #U<how many bytes>\r\n
 *
 * A write without that line *vouches* that all of the file before it is on disk, so a gap there is
 * damage and not the work of a power cut. An empty write serves only to vouch.
 *
 * Another server, such as Redis, may truncate a sealed write and append its own commands. Those
 * start with a SELECT, so the number of SELECTs distinguishes that case from damage.
 *
 * When listpackd finds that a write is no longer whole, it voids the seal, by changing the W to an
 * X, before it appends anything. */
#ifndef SERVER_PERSIST_AOF_SEAL_H
#define SERVER_PERSIST_AOF_SEAL_H

#include "proto/buffer.h"
#include "server/persist/datafile.h"

#define SEAL_START "#W"
#define SEAL_VOID "#X"
#define SEAL_UNSYNCED "#U"

enum { SEAL_MOST_LINE = 64 };

struct seal {
    uint64_t start, end; /* The extent in the file of the write that the seal covers. */
    uint64_t selects;
};

enum seal_state {
    SEAL_NONE,
    SEAL_DAMAGED, /* The seal line itself is corrupt, so nothing is known about the write. */
    SEAL_BROKEN,  /* The line is valid, but the write is truncated or has changed. */
    SEAL_GOOD,
};

/* Inserts a seal at `start`, covering the rest of the buffer. `selects` is the number of SELECT
 * commands in those bytes. `unsynced` is how many bytes before the seal may not be on disk. */
void seal_write(struct buffer *bytes, size_t start, size_t selects, uint64_t unsynced);

/* Checks the seal at `offset`, and the write that it covers. Returns SEAL_NONE if no seal starts
 * there. Fills in *seal for SEAL_BROKEN and SEAL_GOOD. */
enum seal_state seal_check(struct datafile *file, uint64_t offset, struct seal *seal);
/* Searches every byte from `offset` on for a good seal whose write ends after `beyond`, and returns
 * whether there is one. Also returns true if the search becomes too expensive to finish. */
bool seal_find_good(struct datafile *file, uint64_t offset, uint64_t beyond);
/* Like seal_find_good(), but returns where that seal starts. Returns the size of the file if there
 * is none, or if the search becomes too expensive. */
uint64_t seal_next_good(struct datafile *file, uint64_t offset, uint64_t beyond);
/* Like seal_find_good(), but searches for a good write that was made when the byte at `byte` had
 * been fsynced. */
bool seal_find_fsynced(struct datafile *file, uint64_t offset, uint64_t byte);

#endif
