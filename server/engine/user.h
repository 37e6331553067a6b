/* A user: a name, passwords, and the commands, keys and channels that are allowed. It is made by
 * the rules of ACL SETUSER. */
#ifndef SERVER_ENGINE_USER_H
#define SERVER_ENGINE_USER_H

#include "server/engine/command_rules.h"

enum { USER_MOST_PATTERNS = 4096, USER_MOST_PASSWORDS = 256 };
enum key_right { MAY_READ = 1, MAY_WRITE = 2 };

struct pattern {
    char *text;
    unsigned rights; /* Of enum key_right. Channels have both. */
};

struct patterns {
    bool allow_all; /* Then there are none. */
    struct pattern *items;
    size_t count;
};

/* A zeroed user has no rights. */
struct user {
    char *name;
    bool is_unrestricted; /* In commands, keys and channels. From user_finish(). */
    bool is_on, needs_no_password;
    const char *payload_flag; /* Only shown, since RESTORE checks every payload. May be NULL. */
    struct buffer passwords;  /* As password.h has them. */
    struct command_rules commands;
    struct patterns keys, channels;
};

/* What rules mean depends on these. */
struct user_context {
    const struct command_table *commands;
    bool starts_with_all_channels; /* acl-pubsub-default */
};

bool user_name_is_valid(struct slice name);
/* One that is off, and may do nothing. */
struct user *user_new(struct slice name, const struct user_context *context);
struct user *user_copy(const struct user *user);
void user_free(struct user *user);

/* Gives NULL, or why the rule is wrong. That shows nothing of the rule. */
const char *user_apply(struct user *user, struct slice rule, const struct user_context *context);
/* Call after the last rule, and before its rights are checked. */
void user_finish(struct user *user, const struct user_context *context);
/* Make this its only password. With "" it needs none. */
void user_set_password(struct user *user, struct slice password);
bool user_has_password(const struct user *user, struct slice guess);

/* These append rules, with a space between them. */

/* The rules that recreate this user. */
void user_describe(const struct user *user, struct buffer *text);
void user_describe_keys(const struct user *user, struct buffer *text);
void user_describe_channels(const struct user *user, struct buffer *text);

#endif
