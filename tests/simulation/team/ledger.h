/* Everything that has ever been put into a replication stream. Each *record* takes one byte of its
 * stream and points to the one before, so the records form a tree. A server's data, a snapshot and
 * a piece of a stream are each given by their last record, and NULL is no data. */
#ifndef TESTS_SIMULATION_TEAM_LEDGER_H
#define TESTS_SIMULATION_TEAM_LEDGER_H

#include "server/team/candidacy.h"

#include <stdint.h>

struct record {
    enum record_kind { RECORD_WRITE, RECORD_GETACK, RECORD_NOISE } kind;
    struct record *previous;
    uint64_t offset; /* The offset after it. */
    bool is_acknowledged;
    /* The arguments of GETACK: see replication/sync.h. */
    uint64_t waiting_from;
    char token[TOKEN_DIGITS + 1];
    bool has_joined;
};

static inline uint64_t offset_of(const struct record *last)
{
    return last ? last->offset : 0;
}

void ledger_clear(void);
struct record *ledger_append(struct record *previous, enum record_kind kind);
bool ledger_has_writes(const struct record *data);
/* Returns how many acknowledged writes are in `data` but not in `other`. */
size_t ledger_count_acknowledged(const struct record *data, const struct record *other);

#endif
