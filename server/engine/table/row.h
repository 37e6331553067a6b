/* The constant description of a command. Each family of commands defines its rows in the same file
 * as its handlers. Dispatch, COMMAND, redis-cli's hints and docs/commands.md are all derived from
 * those rows. */
#ifndef SERVER_ENGINE_TABLE_ROW_H
#define SERVER_ENGINE_TABLE_ROW_H

#include "core/base/slice.h"
#include "proto/request.h"

#include <stdint.h>

struct call;
struct engine;

enum command_flag {
    CMD_WRITE = 1 << 0,
    CMD_READ = 1 << 1,
    CMD_DENY_OOM = 1 << 2, /* May need memory, so it has a ceiling: see ceilings.h. */
    CMD_ADMIN = 1 << 3,    /* Administrative. MONITOR does not show the command. */
    CMD_BLOCKING = 1 << 4,
    CMD_FAST = 1 << 5,
    CMD_NO_AUTH = 1 << 6, /* Allowed before authentication, and for every user. */
    CMD_NO_MULTI = 1 << 7,
    CMD_NO_SCRIPT = 1 << 8,
    CMD_ALLOW_BUSY = 1 << 9, /* Allowed while a script is past busy-reply-threshold. */
    CMD_PUBSUB = 1 << 10,
    CMD_UNQUEUED = 1 << 11, /* Runs at once after MULTI, instead of being queued. */
    CMD_EXEC = 1 << 12,     /* The command is EXEC. */
    CMD_REPLAYED = 1 << 13, /* Not a write, but may be replayed from the AOF or a primary. */
    CMD_OURS = 1 << 14,     /* An extension of listpackd, which Redis 7.0 does not have. */
    /* Reads no key, but the reply can reveal a write. Under "appendfsync always", the reply
     * therefore waits for the AOF, as a read's reply does. */
    CMD_SHOWS_WRITES = 1 << 15,
    CMD_SUBSCRIBED = 1 << 16, /* Allowed for a RESP2 client that has subscriptions. */
    /* Not a write, but may add to the replication stream, as PUBLISH and EVAL do. */
    CMD_MAY_REPLICATE = 1 << 17,
    /* Runs a script. `numkeys` may be 0, and the handler itself feeds MONITOR. */
    CMD_SCRIPT = 1 << 18,
    CMD_NO_LOADING = 1 << 19, /* Refused with -LOADING during a load, even if it reads no key. */
    /* Refused with -MASTERDOWN on a stale replica, even if it reads no key. */
    CMD_NO_STALE = 1 << 20,
    /* Allowed from a replica that is receiving the replication stream. */
    CMD_REPLICA_OK = 1 << 21,
    CMD_PROBE = 1 << 22, /* A health check (PING). Fails while the server cannot do its job. */
    CMD_CHANGES_ROLE = 1 << 23, /* May turn a replica into a primary, or the reverse. */
    /* The command waits until the initial load is over, although it needs no data. */
    CMD_AFTER_START = 1 << 24,
    /* Changes the loaded scripts, or adds libraries. Only a primary replicates such a change. */
    CMD_CHANGES_SCRIPTS = 1 << 25,
    CMD_NO_ASYNC_LOADING = 1 << 26, /* Has no effect, but COMMAND INFO shows it as Redis does. */
    CMD_FROM_REDIS_8 = 1 << 27,     /* Added by Redis 8.2. Only used to report that version. */
    CMD_TAKES = 1 << 28,            /* Takes or acknowledges a job: see ceilings.h. */
    CMD_FROM_1_2 = 1 << 29,         /* With CMD_OURS: added by listpackd 1.2 rather than 1.0. */
    CMD_ADDS_JOBS = 1 << 30,        /* What producers do: see ceilings.h. */
    CMD_NEEDS_DATA = CMD_NO_LOADING | CMD_NO_STALE,
    /* A mask: a command with any of these flags cannot run during a load. */
    CMD_USES_DATA = CMD_READ | CMD_WRITE | CMD_SCRIPT | CMD_NO_LOADING,
    CMD_GROW = CMD_WRITE | CMD_DENY_OOM, /* A write that may need memory. */
    CMD_PUSH = CMD_GROW | CMD_ADDS_JOBS,
};

enum key_layout {
    KEYS_BY_POSITION,      /* The numbers in struct command_keys locate the keys. */
    KEYS_AFTER_STREAMS,    /* The first half of the arguments after the word STREAMS. */
    KEYS_OF_SORT,          /* Argument 1, and what follows BY, GET and STORE. */
    KEYS_OF_QTAKE,         /* As many pairs of keys as argument 1 says, and the key after DEAD. */
    KEYS_ONE_CHANNEL,      /* Argument 1 is a channel. */
    KEYS_CHANNELS,         /* All arguments are channels. */
    KEYS_CHANNEL_PATTERNS, /* All arguments are channel patterns. */
};

/* Which arguments of a command are keys. request_keys.h interprets this. */
struct command_keys {
    /* A range of arguments, or all 0 for none. A negative `last` counts from the end. */
    int first, last, step;
    int counted_at; /* The index of the `numkeys` argument, which its keys follow. 0 for none. */
    /* For a write that changes one key and only reads the others, that key's index. Otherwise 0. */
    int written_key;
    enum key_layout layout;
};

/* clang-format off */
#define NO_KEYS {0, 0, 0, 0}
#define ONE_KEY {1, 1, 1, 0}
#define SECOND_KEY {2, 2, 1, 0}
#define TWO_KEYS {1, 2, 1, 0}
#define ALL_KEYS {1, -1, 1, 0}
#define STORE_OF_ALL_KEYS {1, -1, 1, .written_key = 1}
#define STORE_OF_COUNTED_KEYS {1, 1, 1, 2, .written_key = 1}
#define HELP_ROW(name) {name "|help", call_help, 2, 0, NO_KEYS, "", "O(1)", "List the subcommands"}
/* clang-format on */

/* Bit sets of enum key_flag (key_flags.h), for a command's first key and for its other keys. */
struct key_flags {
    uint8_t first, others;
};

/* The constant description of one command or subcommand. */
struct command_row {
    const char *name;               /* In lower case. A subcommand is written "config|get". */
    void (*run)(struct call *call); /* NULL for a command that only has subcommands. */
    int arity; /* The number of arguments, including the name. -n means at least n. */
    unsigned flags;
    struct command_keys keys;
    const char *syntax; /* The arguments, as commands/inspect/syntax.h describes. */
    const char *complexity;
    const char *summary;
    /* For a command with CMD_MAY_REPLICATE: returns whether this request is certain to have no
     * effect, so that it can run while writes are paused. May be NULL. */
    bool (*is_no_op)(struct engine *engine, const struct request *request);
    /* If not 0, replaces the family's ACL categories. The categories that follow from `flags` are
     * added in either case. */
    unsigned categories;
    /* Returns whether argument `index` (1 or more) may hold a password. NULL if no argument can. */
    bool (*is_secret)(const struct request *request, size_t index);
    /* Returns the key flags of a command whose options decide what it does to its keys. NULL for
     * other commands. */
    struct key_flags (*key_flags_for)(const struct request *request);
    /* The reply holds the only copy of a job, so it does not wait for replicas. If the pop is lost
     * in a failover, the job only runs again. */
    bool is_plain_pop;
};

/* The commands that one source file defines. */
struct command_family {
    const char *group; /* Redis's name for the group, such as "list". */
    /* Subcommands follow their parent. A row with a NULL name ends the array. */
    const struct command_row *rows;
    unsigned categories; /* If not 0, replaces the ACL category that `group` implies. */
};

/* Returns argument `index` of a request, or "" if there is no such argument. */
static inline struct slice command_word(const struct request *request, size_t index)
{
    return index < request->argc
               ? (struct slice){request->argv[index].data, request->argv[index].length}
               : slice_of("");
}

#endif
