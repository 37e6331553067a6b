/* Commands that set, read and remove the expiry times of keys. */
#include "server/engine/call.h"

enum unit { MILLISECONDS = 1, SECONDS = 1000 };

/* The options NX, XX, GT and LT, in that order. */
struct conditions {
    bool if_none, if_any, if_later, if_sooner;
};

static bool parse_conditions(struct call *call, struct conditions *only)
{
    *only = (struct conditions){0};
    for (size_t at = 3; at < call->argc; at++) {
        bool *flag = call_arg_is(call, at, "nx")   ? &only->if_none
                     : call_arg_is(call, at, "xx") ? &only->if_any
                     : call_arg_is(call, at, "gt") ? &only->if_later
                     : call_arg_is(call, at, "lt") ? &only->if_sooner
                                                   : NULL;
        if (!flag) {
            reply_error(call->out, "ERR Unsupported option %.*s", CALL_SHOW(call, at));
            return false;
        }
        *flag = true;
    }
    if (only->if_none && (only->if_any || only->if_later || only->if_sooner))
        return call_fail(call,
                         "ERR NX and XX, GT or LT options at the same time are not compatible");
    if (only->if_later && only->if_sooner)
        return call_fail(call, "ERR GT and LT options at the same time are not compatible");
    return true;
}

/* Returns whether the options allow the new expiry time. For GT and LT, a key without an expiry
 * time counts as expiring infinitely late. */
static bool conditions_hold(const struct conditions *only, const struct entry *entry,
                            int64_t expiry_ms)
{
    if (!entry->expires)
        return !only->if_any && !only->if_later;
    return !only->if_none && !(only->if_later && expiry_ms <= entry_deadline(entry)) &&
           !(only->if_sooner && expiry_ms >= entry_deadline(entry));
}

/* Sets the expiry time to `base` plus argument 2. `base` is the current time in milliseconds for a
 * relative argument, or 0 for a Unix time. */
static void expire(struct call *call, enum unit unit, int64_t base)
{
    struct conditions only;
    int64_t expiry_ms;
    if (!parse_conditions(call, &only) ||
        !call_parse_expiry(call, 2, unit, base, INT64_MIN, &expiry_ms))
        return;
    struct key key = call_find(call, 1);
    bool applies = key.ref && conditions_hold(&only, *key.ref, expiry_ms);
    if (applies)
        call_expire_at(call, &key, expiry_ms);
    call_changed(call, &key, applies);
    reply_count(call->out, applies);
}

static void cmd_expire(struct call *call)
{
    expire(call, SECONDS, call->now);
}

static void cmd_pexpire(struct call *call)
{
    expire(call, MILLISECONDS, call->now);
}

static void cmd_expireat(struct call *call)
{
    expire(call, SECONDS, 0);
}

static void cmd_pexpireat(struct call *call)
{
    expire(call, MILLISECONDS, 0);
}

/* Replies with the key's expiry time minus `base`, rounded to the nearest `unit`. Replies -1 if the
 * key has no expiry time, and -2 if it is missing. */
static void reply_expiry(struct call *call, enum unit unit, int64_t base)
{
    struct key key = call_find(call, 1);
    if (key.ref && (*key.ref)->expires)
        reply_count(call->out, ((size_t)(entry_deadline(*key.ref) - base) + unit / 2) / unit);
    else
        reply_integer(call->out, key.ref ? -1 : -2);
}

static void cmd_ttl(struct call *call)
{
    reply_expiry(call, SECONDS, call->now);
}

static void cmd_pttl(struct call *call)
{
    reply_expiry(call, MILLISECONDS, call->now);
}

static void cmd_expiretime(struct call *call)
{
    reply_expiry(call, SECONDS, 0);
}

static void cmd_pexpiretime(struct call *call)
{
    reply_expiry(call, MILLISECONDS, 0);
}

static void cmd_persist(struct call *call)
{
    struct key key = call_find(call, 1);
    bool had_expiry = key.ref && (*key.ref)->expires;
    if (had_expiry)
        db_set_deadline(&key, ENTRY_NO_DEADLINE);
    call_changed(call, &key, had_expiry);
    reply_count(call->out, had_expiry);
}

/* clang-format off */
const struct command_family expiry_commands = {"generic", (const struct command_row[]){
    {"expire", cmd_expire, -3, CMD_WRITE | CMD_FAST, ONE_KEY, "key seconds [NX|XX|GT|LT]",
     "O(log e)", "Set a key to expire after a number of seconds"},
    {"pexpire", cmd_pexpire, -3, CMD_WRITE | CMD_FAST, ONE_KEY, "key milliseconds [NX|XX|GT|LT]",
     "O(log e)", "Set a key to expire after a number of milliseconds"},
    {"expireat", cmd_expireat, -3, CMD_WRITE | CMD_FAST, ONE_KEY,
     "key unix-time-seconds [NX|XX|GT|LT]",
     "O(log e)", "Set a key to expire at a Unix time in seconds"},
    {"pexpireat", cmd_pexpireat, -3, CMD_WRITE | CMD_FAST, ONE_KEY,
     "key unix-time-milliseconds [NX|XX|GT|LT]",
     "O(log e)", "Set a key to expire at a Unix time in milliseconds"},
    {"ttl", cmd_ttl, 2, CMD_READ | CMD_FAST, ONE_KEY, "key", "O(1)",
     "Return the seconds until a key expires; -1 if it has no expiry time, -2 if it is missing"},
    {"pttl", cmd_pttl, 2, CMD_READ | CMD_FAST, ONE_KEY, "key",
     "O(1)", "Like TTL, but in milliseconds"},
    {"expiretime", cmd_expiretime, 2, CMD_READ | CMD_FAST, ONE_KEY, "key",
     "O(1)", "Return a key's expiry time as a Unix time in seconds"},
    {"pexpiretime", cmd_pexpiretime, 2, CMD_READ | CMD_FAST, ONE_KEY, "key",
     "O(1)", "Return a key's expiry time as a Unix time in milliseconds"},
    {"persist", cmd_persist, 2, CMD_WRITE | CMD_FAST, ONE_KEY, "key",
     "O(log e)", "Remove a key's expiry time"},
    {0},
}};
/* clang-format on */
