/* A call is one execution of a command. This header has the helpers that command handlers use to
 * parse arguments, look up keys, report changes, journal commands and reply.
 *
 * A handler first checks everything, then changes data, then reports the change with
 * call_changed(). It writes exactly one reply on every path. A helper that can fail returns false
 * once it has taken care of the error reply, so the handler only has to return. */
#ifndef SERVER_ENGINE_CALL_H
#define SERVER_ENGINE_CALL_H

#include "server/engine/room.h"
#include "server/engine/session.h"

struct call {
    struct engine *engine;
    struct session *session;
    struct command *command;
    struct reply *out;
    size_t reply_start; /* Offset of this call's reply in `out`. Set when the handler starts. */
    size_t argc;
    const struct request_arg *argv;
    int64_t now; /* Unix time in milliseconds. Constant during a transaction or script. */
    const uint64_t *first_hash;    /* The hash of argument 1, or NULL if not yet computed. */
    const struct slice *woken_for; /* The key that woke a blocked command. NULL on a first run. */
    /* The command's flags. EXEC and scripts add those of the commands that they run. */
    unsigned flags;
    bool in_transaction; /* The call is one step of a transaction or of a script. */
    /* Set if spilled data could not be read: see call_check_read(). */
    const struct read_fault *fault;
    /* `changed`: the handler has changed data. `journaled`: the handler has journaled commands of
     * its own, so the request is not journaled as sent. `blocked`: the call is waiting, and has no
     * reply yet. */
    bool changed, journaled, blocked;
    /* The call has given up without changing anything, and invoke() replaces its reply with an
     * error. */
    bool lacks_room;
};

/* Returns a call that borrows the request's arguments and replies to the session's `out`. */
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

/* Returns whether argument `index` exists and equals `word`, ignoring case. */
static inline bool call_arg_is(const struct call *call, size_t index, const char *word)
{
    return index < call->argc && slice_is(call_arg(call, index), word);
}

/* Returns the position of argument `index` in `words`, ignoring case, or `count` if it is not
 * there. */
size_t call_arg_among(const struct call *call, size_t index, const char *const *words,
                      size_t count);

#define CALL_NOT_AN_INTEGER "ERR value is not an integer or out of range"

/* Expands to the two printf arguments for a "%.*s" that quotes up to 128 bytes of an argument. */
#define CALL_SHOW(call, index) (int)MIN((call)->argv[index].length, 128), (call)->argv[index].data

/* The functions below parse argument `index`. If it is invalid, they reply with an error and return
 * false. */
bool call_integer(struct call *call, size_t index, int64_t *value);
/* Parses an integer of at least `least`. Replies with `error` both to a smaller number and to an
 * argument that is not an integer. */
bool call_integer_from(struct call *call, size_t index, int64_t least, const char *error,
                       int64_t *value);
bool call_integer_within(struct call *call, size_t index, int64_t least, int64_t most,
                         int64_t *value);
/* Parses a number of elements: 0 or more for call_count(), 1 or more for call_positive_count(). */
bool call_count(struct call *call, size_t index, int64_t *count);
bool call_positive_count(struct call *call, size_t index, int64_t *count);
/* Parses a `numkeys` argument, and checks that it is followed by that many keys and at least
 * `after` more arguments. */
bool call_key_count(struct call *call, size_t index, size_t after, size_t *count);
/* Parses a timeout in seconds, which may have a fraction. Rounds up to whole milliseconds. */
bool call_timeout(struct call *call, size_t index, int64_t *milliseconds);
bool call_timeout_ms(struct call *call, size_t index, int64_t *milliseconds);
/* Parses an expiry time. The argument counts units of `unit_ms`, and must be at least `least`. The
 * result is `base` plus that duration, in milliseconds. */
bool call_parse_expiry(struct call *call, size_t index, int64_t unit_ms, int64_t base,
                       int64_t least, int64_t *deadline);
bool call_database(struct call *call, size_t index, struct db **db);

/* A range of positions in a sequence. span_of() computes it from the inclusive `start` and `stop`
 * of a command like LRANGE, which count from the end if negative, and clamps it to the sequence. */
struct span {
    size_t start, count;
};
struct span span_of(int64_t start, int64_t stop, size_t length);

/* Keys */

/* Looks up the key that argument `index` names. The result's `ref` is NULL if the key is missing or
 * has expired. For a read command, this counts a keyspace hit or miss. */
struct key call_find(struct call *call, size_t index);
/* Like call_find(), for any name in any database. */
struct key call_find_in(struct call *call, struct db *db, struct slice name);
/* Looks up a key and decompresses its value, for writing if the command is a write. Fails with
 * WRONGTYPE if the key has another type. A missing key is not an error. */
bool call_find_typed(struct call *call, size_t index, enum entry_type type, struct key *key);
/* A string or hash from call_find() may be cold. This replaces the value of an existing key with
 * its decompressed form, so that it can be changed. Fails if the value cannot be read. */
bool call_decompress_for_write(struct call *call, struct key *key);
/* Like call_decompress_for_write(), but for reading only. The key may be missing. key->ref may then
 * point to a temporary copy, which is valid until the next cold value is read. */
bool call_decompress_for_read(struct call *call, struct key *key);
/* Finds the first existing key among the `count` arguments from `index` on. key->ref is NULL if
 * none exists. For a woken call, it looks up only the key that woke the call. */
bool call_find_first(struct call *call, size_t index, size_t count, enum entry_type type,
                     struct key *key);
/* If the key is missing, creates an empty collection of `type` for it, with room reserved for the
 * arguments from `first_value` on. */
void call_create(struct call *call, struct key *key, enum entry_type type, size_t first_value);
/* Returns the time to compare keys' expiry times with. That is call->now, except during a replay,
 * in which no key expires. */
int64_t call_now_for_expiry(const struct call *call);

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

/* Returns the maximum length of a string. A replay ignores proto-max-bulk-len, because its commands
 * may have first run under a higher limit. */
static inline size_t call_longest_string(const struct call *call)
{
    return call->session->owner->is_replay ? LISTPACK_MAX_BYTES
                                           : call->engine->settings.longest_string;
}

/* Writes */

/* Reports that a key has changed; every write must call this. It deletes the key if it is now an
 * empty collection, wakes waiters, invalidates WATCH and has the command journaled. `changes`
 * counts towards the `save` points. If `changes` is 0, this does nothing. */
void call_changed(struct call *call, struct key *key, size_t changes);
/* Counts changes and has the command journaled, but wakes no waiter and does not invalidate WATCH.
 * It is for changes such as those to a stream's consumer groups, which WATCH ignores in Redis
 * too. */
void call_changed_quietly(struct call *call, size_t changes);
/* Stores `result` as the key's value, or deletes the key if `length` is 0. Takes ownership of
 * `result`, calls call_changed(), and replies with `length`. */
void call_store(struct call *call, struct key *key, struct entry *result, size_t length);
/* Sets the expiry time of an existing key, or deletes the key if that time has passed. Journals
 * PEXPIREAT or DEL accordingly. The caller still has to call call_changed(). */
void call_expire_at(struct call *call, struct key *key, int64_t deadline);

/* These journal a plain Redis 7.0 command in place of the request that ran. If a call journals
 * several commands, they form one transaction. Use either call_journal(), or call_journal_begin()
 * followed by `argc` calls of call_journal_word(). */
void call_journal_begin(struct call *call, size_t argc);
void call_journal_word(struct call *call, struct slice word);
void call_journal(struct call *call, size_t argc, const struct slice *argv);
/* State for journaling "name key element..." one element at a time. A very long run of elements is
 * split over several commands. */
struct journal_batch {
    struct call *call;
    const char *name;
    struct slice key;
    size_t left; /* The number of elements still to be journaled. */
    size_t room; /* How many more elements the current command takes. Initialize to 0. */
};
/* Journals the next element. `batch` is a struct journal_batch, untyped so that this can be a
 * callback. */
void call_journal_element(struct slice element, void *batch);

/* Returns whether the journal has a reader, such as the AOF or replication. If not, a handler can
 * skip preparing what to journal. */
static inline bool call_is_journaling(const struct call *call)
{
    return journal_is_read(&call->engine->journal);
}

/* Journals the command `name` with the given slices as its arguments. The arguments are evaluated
 * only if the journal has a reader. */
#define CALL_JOURNAL(call, name, ...)                                                              \
    do {                                                                                           \
        if (call_is_journaling(call)) {                                                            \
            const struct slice words[] = {slice_of(name), __VA_ARGS__};                            \
            call_journal(call, COUNT_OF(words), words);                                            \
        }                                                                                          \
    } while (0)

/* Room: see room.h. A replayed command is never refused, since that would lose a write. */

static inline size_t call_room(const struct call *call, enum room_copies copies)
{
    return call->session->owner->is_replay ? SIZE_MAX / 2 : room_for(call->engine, copies);
}

/* Returns whether something of this size has room. If not, the call fails. */
static inline bool call_check_room(struct call *call, size_t bytes, enum room_copies copies)
{
    if (bytes > ROOM_WHEN_CROWDED && bytes > call_room(call, copies))
        call->lacks_room = true;
    return !call->lacks_room;
}

/* Like call_room(), but no more than the owner's limit on replies. */
static inline size_t call_reply_room(const struct call *call, enum room_copies copies)
{
    size_t limit = call->session->reply_limit,
           room = call->session->owner->is_replay
                      ? SIZE_MAX / 2
                      : room_with(call->engine, copies, call->out->bytes.capacity);
    return limit > 0 ? MIN(limit, room) : room;
}

/* Limits the reply until the handler returns. If it is then truncated, the call fails.
 *
 * invoke() does this for every read. The reply to a write is never cut short, so a write whose
 * reply can be of any size must find that out before it changes anything: either by calling this
 * and building the reply first, or by giving call_check_room() an estimate. */
static inline void call_limit_reply(struct call *call, enum room_copies copies)
{
    call->out->most = call_reply_room(call, copies);
}

/* Replies */

static inline void call_reply_slice(struct call *call, struct slice text)
{
    reply_bulk(call->out, text.data, text.length);
}

/* The call_fail functions reply with an error and return false, so that a helper can return their
 * result. `error` starts with the error code, such as "ERR". */
static inline bool call_fail(struct call *call, const char *error)
{
    reply_error(call->out, "%s", error);
    return false;
}

bool call_fail_syntax(struct call *call);
bool call_fail_arity(struct call *call);
/* Replies with Redis's "unknown subcommand or wrong number of arguments" error. */
bool call_fail_subcommand(struct call *call);
bool call_fail_type(struct call *call);
/* Discards any partial reply first. */
bool call_fail_for_room(struct call *call);

/* Returns true if a read of data that may be spilled has succeeded. Otherwise the handler need not
 * reply: once it has returned, an IOERR replaces whatever it has written. So a handler that changes
 * nothing may also ignore the result and carry on. */
static inline bool call_check_read(struct call *call, const struct read_fault *fault)
{
    if (fault)
        call->fault = fault;
    return !fault;
}

/* The handler of every HELP subcommand. */
void call_help(struct call *call);

#endif
