/* The ACL rules that say which commands a user may run, such as +@read, -keys, +config|get or
 * +select|0. The last rule that applies decides. The rules themselves are stored, not only their
 * result, so that rules about commands that listpackd lacks survive when the user is saved. */
#ifndef SERVER_ENGINE_USERS_COMMAND_RULES_H
#define SERVER_ENGINE_USERS_COMMAND_RULES_H

#include "proto/buffer.h"
#include "server/engine/table/command.h"

enum { COMMAND_RULES_MOST = 2048 };

/* A zeroed struct allows nothing. */
struct command_rules {
    bool starts_with_all; /* The rules apply on top of +@all rather than -@all. */
    struct command_rule **rules;
    size_t count;
    bool *allows; /* One flag for each command in the table. Set by command_rules_compile(). */
};

/* Adds the rule `word`, which starts with + or -. Returns NULL, or an error message. */
const char *command_rules_add(struct command_rules *rules, const struct command_table *table,
                              struct slice word);
/* Computes `allows`. Call it after the last command_rules_add(), and before
 * command_rules_allow(). */
void command_rules_compile(struct command_rules *rules, const struct command_table *table);
bool command_rules_allow(const struct command_rules *rules, const struct command_table *table,
                         const struct command *command, const struct request *request);

/* Returns whether `wider` allows every request that `rules` allows. */
bool command_rules_are_within(const struct command_rules *rules, const struct command_rules *wider,
                              const struct command_table *table);

/* Appends the rules to `text`, separated by spaces. */
void command_rules_describe(const struct command_rules *rules, struct buffer *text);
/* Makes a deep copy, which needs command_rules_compile() before it is used. */
void command_rules_copy(struct command_rules *copy, const struct command_rules *rules);
/* Frees the rules and zeroes the struct. */
void command_rules_free(struct command_rules *rules);

#endif
