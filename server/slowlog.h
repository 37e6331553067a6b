/* The latest commands that took long, newest first. */
#ifndef SERVER_SLOWLOG_H
#define SERVER_SLOWLOG_H

#include "server/call.h"

#include <sys/queue.h>

struct slowlog_entry {
    TAILQ_ENTRY(slowlog_entry) link;
    struct buffer reply; /* As SLOWLOG GET gives it, which is the same in RESP2 and RESP3. */
};

struct slowlog {
    TAILQ_HEAD(slowlog_entries, slowlog_entry) entries;
    size_t count;
    int64_t next_id;
};

void slowlog_init(struct slowlog *slowlog);
void slowlog_add(const struct call *call, const struct request *request, int64_t microseconds);
/* Drop all but the newest `count`. */
void slowlog_trim(struct slowlog *slowlog, size_t count);

#endif
