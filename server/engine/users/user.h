/* An ACL user: a name, passwords, and the commands, keys and channels that the user may use. A user
 * is built by applying the rules of ACL SETUSER. */
#ifndef SERVER_ENGINE_USERS_USER_H
#define SERVER_ENGINE_USERS_USER_H

#include "server/engine/users/command_rules.h"
#include "server/engine/users/password.h"

enum { USER_MOST_PATTERNS = 4096, USER_MOST_PASSWORDS = 256 };
enum key_right { MAY_READ = 1, MAY_WRITE = 2 };

struct pattern {
    char *text;
    unsigned rights; /* A bit set of enum key_right. Channel patterns have both rights. */
};

struct patterns {
    bool allow_all; /* Everything is allowed, and `items` is empty. */
    struct pattern *items;
    size_t count;
};

/* A zeroed user has no rights. */
struct user {
    char *name;
    bool is_unrestricted; /* May use all commands, keys and channels. Set by user_finish(). */
    bool is_on, needs_no_password;
    /* "sanitize-payload", "skip-sanitize-payload" or NULL. It is only reported, since RESTORE
     * checks every payload. */
    const char *payload_flag;
    struct buffer passwords;            /* A set of digests: see password.h. */
    char last_removed[PASSWORD_DIGITS]; /* The digest that a "<" or "!" rule last removed. */
    struct command_rules commands;
    struct patterns keys, channels;
};

/* The server's state that the meaning of a rule depends on. */
struct user_context {
    const struct command_table *commands;
    bool starts_with_all_channels; /* acl-pubsub-default */
};

bool user_name_is_valid(struct slice name);
/* Returns a new user that is off and may run no command. Free it with user_free(). */
struct user *user_new(struct slice name, const struct user_context *context);
/* Returns a deep copy, which is ready for rights checks. */
struct user *user_copy(const struct user *user, const struct user_context *context);
void user_free(struct user *user);

/* Applies one rule. Returns NULL, or an error message. The message never quotes the rule, which may
 * hold a password. */
const char *user_apply(struct user *user, struct slice rule, const struct user_context *context);
/* Prepares the user for rights checks. Call it after the last user_apply(). */
void user_finish(struct user *user, const struct user_context *context);
/* Replaces all the user's passwords with this one. An empty password means `nopass`. */
void user_set_password(struct user *user, struct slice password);
bool user_has_password(const struct user *user, struct slice guess);
/* Returns whether this is the password that a rule has most recently removed from the user. */
bool user_has_lost_password(const struct user *user, struct slice password);

/* Returns whether the user can log in with any password. */
static inline bool user_is_open(const struct user *user)
{
    return user->is_on && user->needs_no_password;
}
/* Returns whether `wider` accepts every login that `user` accepts, and then allows all that `user`
 * may do. Patterns are compared as text, so the answer errs towards false. */
bool user_is_within(const struct user *user, const struct user *wider,
                    const struct command_table *table);
/* Returns whether two users have the same rules. Either may be NULL. */
bool user_equals(const struct user *a, const struct user *b);

/* The functions below append rules to `text`, separated by spaces. */

/* Appends the rules that would recreate the user. */
void user_describe(const struct user *user, struct buffer *text);
void user_describe_keys(const struct user *user, struct buffer *text);
void user_describe_channels(const struct user *user, struct buffer *text);

#endif
