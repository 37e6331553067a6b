/* The latest commands that took long, oldest first. All zeroes is an empty slowlog. */
#ifndef SERVER_ENGINE_SLOWLOG_H
#define SERVER_ENGINE_SLOWLOG_H

#include "core/base/chain.h"
#include "proto/buffer.h"
#include "proto/request.h"

#include <stdint.h>

struct call;

struct slowlog_entry {
    struct chain_link link;
    struct buffer reply; /* As SLOWLOG GET gives it, which is the same in RESP2 and RESP3. */
};

struct slowlog {
    struct chain entries;
    size_t count;
    int64_t next_id;
};

void slowlog_add(const struct call *call, const struct request *request, int64_t microseconds);
/* Drop all but the newest `count`. */
void slowlog_trim(struct slowlog *slowlog, size_t count);

#endif
