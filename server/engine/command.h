/* The command table. Each family's rows stand beside their handlers; dispatch,
 * COMMAND, redis-cli's hints and docs/commands.md all come from them. */
#ifndef SERVER_ENGINE_COMMAND_H
#define SERVER_ENGINE_COMMAND_H

#include "core/base/slice.h"
#include "proto/request.h"
#include "server/engine/category.h"

#include <stdint.h>

struct call;
struct engine;

enum command_flag {
    CMD_WRITE = 1 << 0,
    CMD_READ = 1 << 1,
    CMD_DENY_OOM = 1 << 2,
    CMD_ADMIN = 1 << 3, /* MONITOR does not show it. */
    CMD_BLOCKING = 1 << 4,
    CMD_FAST = 1 << 5,
    CMD_NO_AUTH = 1 << 6,
    CMD_NO_MULTI = 1 << 7,
    CMD_NO_SCRIPT = 1 << 8,
    CMD_ALLOW_BUSY = 1 << 9, /* Runs while a script is past its time. */
    CMD_PUBSUB = 1 << 10,
    CMD_UNQUEUED = 1 << 11,   /* Runs at once inside a transaction. */
    CMD_RUNS_QUEUE = 1 << 12, /* It is EXEC, which runs the queued commands. */
    CMD_REPLAYED = 1 << 13,   /* May be repeated from a log or a primary, although no write. */
    CMD_OURS = 1 << 14,       /* Redis 7.0 does not have it. */
    CMD_REVEALS = 1 << 15,    /* Its reply can show a write although it reads no key. */
    CMD_SUBSCRIBED = 1 << 16, /* A subscriber may send it in RESP2. */
    CMD_SPREADS = 1 << 17,    /* It is no write, but may have an effect that others see. */
    CMD_SCRIPT = 1 << 18,     /* It runs one, may name no keys, and shows itself to MONITOR. */
    CMD_NO_LOADING = 1 << 19, /* It gets -LOADING although it reads no key, */
    CMD_NO_STALE = 1 << 20,   /* or -MASTERDOWN. */
    CMD_OF_REPLICA = 1 << 21, /* A replica may send it along with its stream. */
    CMD_PROBE = 1 << 22, /* Monitors send it, so it gets an error from a server that is not well. */
    CMD_CHANGES_ROLE = 1 << 23, /* It may make a replica a primary, or the reverse. */
    CMD_AFTER_START = 1 << 24,  /* It waits until the start is over, although it needs no data. */
    CMD_CHANGES_SCRIPTS = 1 << 25,  /* Only a primary passes that on to other servers. */
    CMD_NO_ASYNC_LOADING = 1 << 26, /* Only for COMMAND INFO, which shows it as Redis does. */
    CMD_FROM_REDIS_8 = 1 << 27,
    CMD_TAKES = 1 << 28,    /* It takes or acknowledges a job: see engine_may_overdraw(). */
    CMD_FROM_1_2 = 1 << 29, /* With CMD_OURS: the version of listpackd that added it. */
    CMD_NEEDS_DATA = CMD_NO_LOADING | CMD_NO_STALE,
    CMD_USES_DATA = CMD_READ | CMD_WRITE | CMD_SCRIPT | CMD_NO_LOADING, /* Any of these. */
    CMD_GROW = CMD_WRITE | CMD_DENY_OOM,
};

enum key_layout {
    KEYS_BY_POSITION,      /* As the numbers in struct command_keys say. */
    KEYS_AFTER_STREAMS,    /* The first half of the arguments after the word STREAMS. */
    KEYS_OF_SORT,          /* Argument 1, and what follows BY, GET and STORE. */
    KEYS_OF_QTAKE,         /* As many pairs as argument 1 says, and what follows DEAD. */
    KEYS_ONE_CHANNEL,      /* Argument 1 is a channel. */
    KEYS_CHANNELS,         /* All arguments are channels. */
    KEYS_CHANNEL_PATTERNS, /* All arguments are patterns of channels. */
};

/* Where a request has its keys. request_keys.h finds them from this. */
struct command_keys {
    int first, last, step; /* A range of arguments, or zeroes. A negative `last` is from the end. */
    int counted_at;        /* The argument that says how many keys follow it, or 0. */
    int only_writes;       /* The one key that a write changes, if it only reads the rest. Or 0. */
    enum key_layout layout;
};

/* clang-format off */
#define NO_KEYS {0, 0, 0, 0}
#define ONE_KEY {1, 1, 1, 0}
#define SECOND_KEY {2, 2, 1, 0}
#define TWO_KEYS {1, 2, 1, 0}
#define ALL_KEYS {1, -1, 1, 0}
#define STORE_OF_ALL_KEYS {1, -1, 1, .only_writes = 1}
#define STORE_OF_COUNTED_KEYS {1, 1, 1, 2, .only_writes = 1}
#define HELP_ROW(name) {name "|help", call_help, 2, 0, NO_KEYS, "", "O(1)", "List the subcommands"}
/* clang-format on */

/* See key_flags.h. */
struct key_flags {
    uint8_t first, others;
};

struct command_row {
    const char *name;               /* In lower case. A subcommand is "config|get". */
    void (*run)(struct call *call); /* NULL for a command that only has subcommands. */
    int arity;                      /* Arguments, name included; if negative, at least that many. */
    unsigned flags;
    struct command_keys keys;
    const char *syntax; /* See syntax.h. */
    const char *complexity;
    const char *summary;
    /* For a command with CMD_SPREADS: whether this request is sure to have no effect, so that a
     * pause of writes need not hold it. May be NULL. */
    bool (*is_harmless)(struct engine *engine, const struct request *request);
    unsigned categories; /* In place of its family's, unless 0. Its flags add more. */
    /* Whether argument `index`, from 1 on, may hold a password. NULL if none can. */
    bool (*is_secret)(const struct request *request, size_t index);
    /* For a command whose options decide what it does to its keys. Otherwise NULL. */
    struct key_flags (*key_flags_for)(const struct request *request);
};

struct command_family {
    const char *group;
    const struct command_row *rows; /* Subcommands follow their command. Ends with a NULL name. */
    unsigned categories;            /* In place of the one that goes with its group, unless 0. */
};

struct command_stats {
    uint64_t calls, nanoseconds, rejected, failed;
    struct histogram *durations; /* In nanoseconds. NULL until there is one. */
};

struct command {
    const struct command_row *row;
    const struct command_family *family;
    size_t name_length;
    size_t subcommand_count; /* They follow this one in the table. */
    struct key_flags key_flags;
    bool is_renamed; /* Clients cannot call it, or the command above it, by its own name. */
    struct command_stats stats;
};

enum { COMMAND_INDEX_SIZE = 1024 };

struct command_alias {
    size_t place; /* In the table. */
    struct slice name;
};

struct command_table {
    struct command *commands;
    size_t count;
    uint16_t index[COMMAND_INDEX_SIZE]; /* By hash of the name: a place in `commands`, plus one. */
    struct command_alias *aliases;      /* The new names of renamed commands. */
    size_t alias_count;
};

/* All zeroes is an empty table. Adding moves its commands, so do that before any runs. */
void command_table_add(struct command_table *table, const struct command_family *family);
/* The same for the family that some file defines as NAME_commands. */
#define COMMAND_TABLE_ADD(table, name)                                                             \
    do {                                                                                           \
        extern const struct command_family name##_commands;                                        \
        command_table_add(table, &name##_commands);                                                \
    } while (0)
void command_table_free(struct command_table *table);

/* Give clients another name for a command, or with "" none. Gives NULL, or why that cannot be.
 * The journal and users' rules go on using its own name. */
const char *command_table_rename(struct command_table *table, struct slice old, struct slice name);
/* Whether clients have no name for it at all. */
bool command_is_off(const struct command_table *table, const struct command *command);

/* These take any letter case. The lookups give NULL for what is unknown. */
struct command *command_find(const struct command_table *table, struct slice own_name);
struct command *command_find_for_client(const struct command_table *table, struct slice name);
/* This one takes "config|get" too, and is slow. */
const struct command *command_find_in_full(const struct command_table *table, struct slice name);
bool command_is_named(const struct command *command, struct slice name);
/* "" past its end. */
static inline struct slice command_word(const struct request *request, size_t index)
{
    return index < request->argc
               ? (struct slice){request->argv[index].data, request->argv[index].length}
               : slice_of("");
}

/* The command, or subcommand, that a client's request asks for. */
struct command *command_for(const struct command_table *table, const struct request *request);
/* The same for a request from the AOF or a primary, which has the command's own name. */
struct command *command_for_repeat(const struct command_table *table,
                                   const struct request *request);

/* The first word of a request for it, before any renaming. */
static inline struct slice command_own_word(const struct command *command)
{
    return (struct slice){command->row->name, strcspn(command->row->name, "|")};
}

static inline bool command_takes(const struct command *command, size_t argc)
{
    int arity = command->row->arity;
    return arity < 0 ? argc >= (size_t)-arity : argc == (size_t)arity;
}

static inline bool command_is_exec(const struct command *command)
{
    return command && command->row->flags & CMD_RUNS_QUEUE;
}

/* Whether argument `index` must be kept out of SLOWLOG and MONITOR. */
static inline bool command_hides(const struct command *command, const struct request *request,
                                 size_t index)
{
    return index > 0 && command->row->is_secret && command->row->is_secret(request, index);
}

#endif
