/* Whether a user may do something, and the log of what has been denied. */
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

/* The request has the right number of arguments. */
struct denial rights_check(const struct user *user, const struct command_table *table,
                           const struct command *command, const struct request *request);
/* A pattern is allowed only by a rule with the very same text. */
bool rights_allow_channel(const struct user *user, struct slice name, bool is_pattern);
/* For a command that reads keys which it does not name. */
bool rights_allow_reading_all(const struct user *user);

/* ACL LOG. Denials that are alike and follow each other within a minute are one entry. */

struct denial_entry {
    struct chain_link link;
    enum denial_reason reason;
    const char *context; /* "toplevel", "multi" or "lua". */
    struct buffer object, user, client;
    uint64_t count;
    int64_t last_ms;
};

/* All zeroes is empty. */
struct denial_log {
    struct chain entries; /* The newest comes last. */
    size_t count;
};

/* Texts are cut to 1 KiB. */
void denial_log_add(const struct call *call, struct denial denial, struct slice user);
void denial_log_trim(struct denial_log *log, size_t most);

#endif
