/* Which commands a user may run: rules such as +@read, -keys, +config|get or +select|0, of which
 * the last that applies decides. They are kept as rules, not only as their result, so that those
 * about commands that we lack are still there when the user is saved. */
#ifndef SERVER_ENGINE_COMMAND_RULES_H
#define SERVER_ENGINE_COMMAND_RULES_H

#include "proto/buffer.h"
#include "server/engine/command.h"

enum { COMMAND_RULES_MOST = 2048 };

/* All zeroes allows nothing. */
struct command_rules {
    bool starts_with_all;
    struct command_rule **rules;
    size_t count;
    bool *allows; /* By place in the table, from command_rules_compile(). */
};

/* `word` starts with + or -. Gives NULL, or why it is wrong. */
const char *command_rules_add(struct command_rules *rules, const struct command_table *table,
                              struct slice word);
/* Call after the last addition, and before command_rules_allow(). */
void command_rules_compile(struct command_rules *rules, const struct command_table *table);
bool command_rules_allow(const struct command_rules *rules, const struct command_table *table,
                         const struct command *command, const struct request *request);

/* Append the rules, with a space between them. */
void command_rules_describe(const struct command_rules *rules, struct buffer *text);
/* The copy has yet to be compiled. */
void command_rules_copy(struct command_rules *copy, const struct command_rules *rules);
/* Leaves all zeroes. */
void command_rules_free(struct command_rules *rules);

#endif
