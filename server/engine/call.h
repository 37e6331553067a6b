/* One run of a command, and what its handler works with.
 *
 * A handler checks everything first, then changes data, then says so with call_changed(), and gives
 * exactly one reply on every path. Helpers here that give false have already replied. */
#ifndef SERVER_ENGINE_CALL_H
#define SERVER_ENGINE_CALL_H

#include "server/engine/engine.h"
#include "server/engine/session.h"

struct call {
    struct engine *engine;
    struct session *session;
    struct command *command;
    struct reply *out;
    size_t reply_start; /* In `out`, once it runs. */
    size_t argc;
    const struct request_arg *argv;
    int64_t now;                   /* Unix milliseconds, the same throughout a transaction. */
    const uint64_t *first_hash;    /* Of argument 1, if it is already known. */
    const struct slice *woken_for; /* The key, when a blocked command runs again. */
    unsigned flags;                /* Of its command, and of those that it runs. */
    bool in_transaction;           /* Or in a script: it is one step of several. */
    const char *unreadable;        /* See call_check_value(). */
    bool changed, logged, blocked;
};

static inline struct call call_for(struct session *session, struct command *command,
                                   const struct request *request, int64_t now_ms)
{
    return (struct call){.engine = session->engine,
                         .session = session,
                         .command = command,
                         .out = &session->out,
                         .argc = request->argc,
                         .argv = request->argv,
                         .now = now_ms};
}

/* Arguments */

static inline struct slice call_arg(const struct call *call, size_t index)
{
    return (struct slice){call->argv[index].data, call->argv[index].length};
}

/* Whether there is such an argument, and it is `word` in any letter case. */
static inline bool call_arg_is(const struct call *call, size_t index, const char *word)
{
    return index < call->argc && slice_is(call_arg(call, index), word);
}

/* Which of the words the argument is, or `count` for none. */
size_t call_arg_among(const struct call *call, size_t index, const char *const *words,
                      size_t count);

#define CALL_NOT_AN_INTEGER "ERR value is not an integer or out of range"

/* The two arguments of a "%.*s" that shows an argument in an error. */
#define CALL_SHOW(call, index) (int)MIN((call)->argv[index].length, 128), (call)->argv[index].data

bool call_integer(struct call *call, size_t index, int64_t *value);
/* `error` is for anything else, number or not. */
bool call_integer_from(struct call *call, size_t index, int64_t least, const char *error,
                       int64_t *value);
bool call_integer_within(struct call *call, size_t index, int64_t least, int64_t most,
                         int64_t *value);
/* A number of elements, from 0 on. */
bool call_count(struct call *call, size_t index, int64_t *count);
bool call_positive_count(struct call *call, size_t index, int64_t *count);
/* The number of keys that follow argument `index`, with `after` more arguments behind them. */
bool call_key_count(struct call *call, size_t index, size_t after, size_t *count);
/* Seconds, with a fraction. */
bool call_timeout(struct call *call, size_t index, int64_t *milliseconds);
bool call_timeout_ms(struct call *call, size_t index, int64_t *milliseconds);
/* `base` plus the argument, which is at least `least`, in units of `unit_ms`. */
bool call_deadline(struct call *call, size_t index, int64_t unit_ms, int64_t base, int64_t least,
                   int64_t *deadline);
bool call_database(struct call *call, size_t index, struct db **db);

/* The part of a sequence that `start` and `stop` select; both count from the end if negative. */
struct span {
    size_t start, count;
};
struct span span_of(int64_t start, int64_t stop, size_t length);

/* Keys */

struct key call_find(struct call *call, size_t index);
struct key call_find_in(struct call *call, struct db *db, struct slice name);
/* A missing key is no error; one of another type is. The value is opened as by call_open(). */
bool call_find_typed(struct call *call, size_t index, enum entry_type type, struct key *key);
/* A string or a hash that call_find() gives may be cold. After this, key->ref leads to a plain one:
 * for a write the key's own, and otherwise as after call_look_at(). The key may be missing. */
bool call_open(struct call *call, struct key *key);
/* Make the value of an existing key plain, as for a write. */
bool call_open_to_write(struct call *call, struct key *key);
/* Make key->ref lead to a plain value to look at, which is good until the next cold one is read. */
bool call_look_at(struct call *call, struct key *key);
/* The first of `count` keys that exists or, when woken, the key that it was woken for. */
bool call_find_first(struct call *call, size_t index, size_t count, enum entry_type type,
                     struct key *key);
/* Give a missing key an empty collection, with room for the arguments from `first_value` on. */
void call_create(struct call *call, struct key *key, enum entry_type type, size_t first_value);
/* The time by which deadlines are judged. */
int64_t call_expiry_time(const struct call *call);

static inline const struct list_limits *call_list_limits(const struct call *call)
{
    return &call->session->db->keyspace->list_limits;
}

static inline struct cold *call_cold(const struct call *call)
{
    return call->engine->keyspace.cold;
}

static inline const struct map_limits *call_map_limits(const struct call *call,
                                                       enum entry_type type)
{
    return &call->session->db->keyspace->map_limits[type];
}

/* The log may have been written under a higher limit. */
static inline size_t call_longest_string(const struct call *call)
{
    return call->session->owner->repeats ? LISTPACK_MAX_BYTES
                                         : call->engine->settings.longest_string;
}

/* Writes */

/* The one way to say that a key has changed: deletes it if it is now an empty collection, wakes
 * waiters, spoils watches and has the command logged. `changes` counts towards the save points,
 * and 0 means that nothing happened after all. */
void call_changed(struct call *call, struct key *key, size_t changes);
/* The same for what a stream's groups do, which wakes nobody and, as in Redis, spoils no watch. */
void call_changed_quietly(struct call *call, size_t changes);
/* Make a result the key's value, or delete the key if it is empty. Replies with `length`. */
void call_store(struct call *call, struct key *key, struct entry *result, size_t length);
/* Set an existing key's deadline, or delete it if that has passed, and log whichever it was. */
void call_expire_at(struct call *call, struct key *key, int64_t deadline);

/* Log a plain Redis 7.0 command in place of the one that ran. Several become a transaction.
 * After call_log_begin(), `argc` words follow through call_log_word(). */
void call_log_begin(struct call *call, size_t argc);
void call_log_word(struct call *call, struct slice word);
void call_log(struct call *call, size_t argc, const struct slice *argv);
/* Log "name key element...", as several commands if there are very many elements. */
struct log_run {
    struct call *call;
    const char *name;
    struct slice key;
    size_t left; /* The elements still to come. */
    size_t room; /* For them in the command under way; 0 to begin with. */
};
/* `run` is a struct log_run, untyped so that this can be a visitor. */
void call_log_element(struct slice element, void *run);

static inline bool call_is_logging(const struct call *call)
{
    return journal_is_read(&call->engine->journal);
}

#define CALL_LOG(call, name, ...)                                                                  \
    do {                                                                                           \
        if (call_is_logging(call)) {                                                               \
            const struct slice words[] = {slice_of(name), __VA_ARGS__};                            \
            call_log(call, COUNT_OF(words), words);                                                \
        }                                                                                          \
    } while (0)

/* Replies */

static inline void call_reply_slice(struct call *call, struct slice text)
{
    reply_bulk(call->out, text.data, text.length);
}

/* These give false, for a helper to return. `error` starts with its code. */
static inline bool call_fail(struct call *call, const char *error)
{
    reply_error(call->out, "%s", error);
    return false;
}

bool call_fail_syntax(struct call *call);
bool call_fail_arity(struct call *call);
/* The wrong number of arguments, as some subcommands say it. */
bool call_fail_subcommand(struct call *call);
bool call_fail_type(struct call *call);
/* Something spilled could not be read. This takes back any part of a reply. */
bool call_fail_unreadable(struct call *call, struct list_fault fault);

/* True if a read has worked. Otherwise its error takes the place of the reply so far. */
static inline bool call_check_read(struct call *call, struct list_fault fault)
{
    return !fault.cause || call_fail_unreadable(call, fault);
}

/* The same for a value of another type, given NULL or why it cannot be read. The error takes the
 * place of the reply once the handler has returned, so one that changes nothing may just go on. */
static inline bool call_check_value(struct call *call, const char *cause)
{
    if (cause)
        call->unreadable = cause;
    return !cause;
}

/* The handler of every HELP subcommand. */
void call_help(struct call *call);

#endif
