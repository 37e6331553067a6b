/* ACL LOG, which records what was denied. A denial is merged into a recent entry with the same
 * reason, context, object and user, if that entry was last updated within a minute. */
#ifndef SERVER_ENGINE_OBSERVATION_DENIAL_LOG_H
#define SERVER_ENGINE_OBSERVATION_DENIAL_LOG_H

#include "core/base/chain.h"
#include "server/engine/users/rights.h"

struct call;

struct denial_entry {
    struct chain_link link;
    enum denial_reason reason;
    const char *context; /* "toplevel", "multi" or "lua". */
    struct buffer object, user, client;
    uint64_t count;
    int64_t last_ms;
};

/* A zeroed struct is empty. */
struct denial_log {
    struct chain entries; /* The newest comes last. */
    size_t count;
};

/* Records a denial for the user named `user`. Each text is truncated to 1 KiB. */
void denial_log_add(const struct call *call, struct denial denial, struct slice user);
/* Drops all but the newest `most` entries. */
void denial_log_trim(struct denial_log *log, size_t most);

#endif
