/* The command table: one engine's commands (see row.h), with their names and their counters. */
#ifndef SERVER_ENGINE_TABLE_COMMAND_H
#define SERVER_ENGINE_TABLE_COMMAND_H

#include "server/engine/table/category.h"
#include "server/engine/table/row.h"

struct command_stats {
    uint64_t calls, nanoseconds, rejected, failed;
    struct histogram *durations; /* In nanoseconds. NULL until a duration has been recorded. */
};

/* A command in one engine's table: its row, plus the state that is kept for it. */
struct command {
    const struct command_row *row;
    const struct command_family *family;
    size_t name_length;
    size_t subcommand_count; /* The subcommands directly follow this command in the table. */
    struct key_flags key_flags;
    /* The command or its parent was renamed, so clients cannot use the original name. */
    bool is_renamed;
    struct command_stats stats;
};

enum { COMMAND_INDEX_SIZE = 1024 };

struct command_alias {
    size_t place; /* The command's index in the table. */
    struct slice name;
};

struct command_table {
    struct command *commands;
    size_t count;
    /* A hash table of names, with linear probing. A slot holds an index into `commands` plus one,
     * or 0 if it is empty. */
    uint16_t index[COMMAND_INDEX_SIZE];
    struct command_alias *aliases; /* The new names of renamed commands. */
    size_t alias_count;
};

/* Adds a family's commands. A zeroed struct is an empty table. Adding invalidates pointers to
 * commands, so add all families before any command runs. */
void command_table_add(struct command_table *table, const struct command_family *family);
/* Adds the family that another file defines as <name>_commands, such as list_commands. */
#define COMMAND_TABLE_ADD(table, name)                                                             \
    do {                                                                                           \
        extern const struct command_family name##_commands;                                        \
        command_table_add(table, &name##_commands);                                                \
    } while (0)
void command_table_free(struct command_table *table);

/* Implements rename-command: clients must use `name` in place of `old`, and "" disables the
 * command. Returns NULL, or an error message. The journal and ACL rules keep the original name. */
const char *command_table_rename(struct command_table *table, struct slice old, struct slice name);
/* Returns whether rename-command has disabled the command. */
bool command_is_off(const struct command_table *table, const struct command *command);

/* The lookups below ignore case, and return NULL for an unknown name. command_find() takes a
 * command's original name, and command_find_for_client() its name after any renaming. */
struct command *command_find(const struct command_table *table, struct slice own_name);
struct command *command_find_for_client(const struct command_table *table, struct slice name);
/* Finds a command or a subcommand, such as "config|get", by its original name. Scans the whole
 * table. */
const struct command *command_find_in_full(const struct command_table *table, struct slice name);
/* Returns whether `name` is the command's original name, ignoring case. */
bool command_is_named(const struct command *command, struct slice name);

/* Returns the command or subcommand that a client's request names, or NULL. */
struct command *command_for(const struct command_table *table, const struct request *request);
/* Like command_for(), for a request from the AOF or a primary, which uses the original name. */
struct command *command_for_replay(const struct command_table *table,
                                   const struct request *request);

/* Returns the original name of a command or, for a subcommand, that of its parent. */
static inline struct slice command_own_word(const struct command *command)
{
    return (struct slice){command->row->name, strcspn(command->row->name, "|")};
}

/* Returns whether `argc` arguments, including the name, satisfy the command's arity. */
static inline bool command_arity_ok(const struct command *command, size_t argc)
{
    int arity = command->row->arity;
    return arity < 0 ? argc >= (size_t)-arity : argc == (size_t)arity;
}

/* Returns the command's categories, as a bit set of enum category. */
static inline unsigned command_categories(const struct command *command)
{
    return category_set_of(command->row, command->family);
}

/* Returns the key flags for one request, which may depend on its options. */
static inline struct key_flags command_key_flags(const struct command *command,
                                                 const struct request *request)
{
    return command->row->key_flags_for ? command->row->key_flags_for(request) : command->key_flags;
}

static inline bool command_is_exec(const struct command *command)
{
    return command && command->row->flags & CMD_EXEC;
}

/* Returns whether argument `index` must be redacted in SLOWLOG and MONITOR. */
static inline bool command_hides(const struct command *command, const struct request *request,
                                 size_t index)
{
    return index > 0 && command->row->is_secret && command->row->is_secret(request, index);
}

#endif
