/* ACL checks: whether a user may run a request. Also ACL LOG, which records what was denied. */
#ifndef SERVER_ENGINE_RIGHTS_H
#define SERVER_ENGINE_RIGHTS_H

#include "core/base/chain.h"
#include "server/engine/user.h"

struct call;

enum denial_reason { DENIED_NOTHING, DENIED_COMMAND, DENIED_KEY, DENIED_CHANNEL, DENIED_LOGIN };

struct denial {
    enum denial_reason reason;
    struct slice object; /* The name of the command, key or channel. */
};

/* Checks a request's command, keys and channels. The result's `reason` is DENIED_NOTHING if all are
 * allowed. The request must satisfy the command's arity. */
struct denial rights_check(const struct user *user, const struct command_table *table,
                           const struct command *command, const struct request *request);
/* Returns whether the user may use a channel. A channel pattern is allowed only by a rule with
 * exactly the same text, or by `allchannels`. */
bool rights_allow_channel(const struct user *user, struct slice name, bool is_pattern);
/* Returns whether the user may read every key. A command that reads keys which it does not name
 * needs this right. */
bool rights_allow_reading_all(const struct user *user);

/* ACL LOG. A denial is merged into a recent entry with the same reason, context, object and user,
 * if that entry was last updated within a minute. */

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
