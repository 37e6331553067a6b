/* ACL checks: whether a user may run a request. */
#ifndef SERVER_ENGINE_USERS_RIGHTS_H
#define SERVER_ENGINE_USERS_RIGHTS_H

#include "server/engine/users/user.h"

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

#endif
