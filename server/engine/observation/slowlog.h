/* SLOWLOG: the most recent slow commands, oldest first. A zeroed struct slowlog is empty. */
#ifndef SERVER_ENGINE_OBSERVATION_SLOWLOG_H
#define SERVER_ENGINE_OBSERVATION_SLOWLOG_H

#include "core/base/chain.h"
#include "proto/buffer.h"
#include "proto/request.h"

#include <stdint.h>

struct call;

struct slowlog_entry {
    struct chain_link link;
    /* The entry as SLOWLOG GET returns it, which is the same in RESP2 and RESP3. */
    struct buffer reply;
};

struct slowlog {
    struct chain entries;
    size_t count;
    int64_t next_id;
};

/* Adds an entry, and drops the oldest beyond slowlog-max-len. The caller checks the threshold. */
void slowlog_add(const struct call *call, const struct request *request, int64_t microseconds);
/* Drops all but the newest `count` entries. */
void slowlog_trim(struct slowlog *slowlog, size_t count);

#endif
