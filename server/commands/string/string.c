/* String commands, including the INCR family. */
#include "core/types/text.h"
#include "server/commands/common/counter.h"
#include "server/engine/table/key_flags.h"

/* The expiry option of SET or GETEX. The order matches the words in parse_options(). */
enum lifetime { UNSTATED, EX, PX, EXAT, PXAT, KEEPTTL, PERSIST, LIFETIMES };

struct set_options {
    bool if_missing, if_present, get;
    enum lifetime lifetime;
    size_t time_at; /* The argument index of the value of EX, PX, EXAT or PXAT. */
};

/* Replies with the key's string, or with null if the key is missing or has another type. Returns
 * false if the value cannot be read. */
static bool reply_value(struct call *call, struct key key)
{
    if (!key.ref || (*key.ref)->type != ENTRY_STRING) {
        reply_null(call->out);
        return true;
    }
    if ((*key.ref)->state != VALUE_PLAIN && !call_decompress_for_read(call, &key))
        return false;
    call_reply_slice(call, text_get(*key.ref));
    return true;
}

static int64_t expiry_of(const struct key *key)
{
    return key->ref ? entry_deadline(*key->ref) : ENTRY_NO_DEADLINE;
}

/* Sets the key to a string with the given expiry time, replacing a value of any type. */
static void assign(struct call *call, struct key *key, struct slice value, int64_t expiry_ms)
{
    if (key->ref && (*key->ref)->type == ENTRY_STRING && !value_is_settled(*key->ref))
        text_set(key->ref, value);
    else
        db_put(key, text_new(key->name, value));
    if (expiry_ms != expiry_of(key))
        db_set_deadline(key, expiry_ms);
    call_changed(call, key, 1);
}

static void assign_and_record(struct call *call, struct key *key, struct slice value,
                              int64_t expiry_ms)
{
    char digits[DECIMAL_SIZE];
    assign(call, key, value, expiry_ms);
    if (expiry_ms == ENTRY_NO_DEADLINE)
        CALL_JOURNAL(call, "SET", key->name, value);
    else
        CALL_JOURNAL(call, "SET", key->name, value, slice_of("PXAT"),
                     number_format_integer(expiry_ms, digits));
}

/* Parses the options of SET if `setting`, and otherwise of GETEX. An option may be repeated, but
 * conflicting options are a syntax error. */
static bool parse_options(struct call *call, bool setting, struct set_options *options)
{
    static const char *const words[] = {"ex", "px", "exat", "pxat", "keepttl", "persist"};
    *options = (struct set_options){0};
    for (size_t at = setting ? 3 : 2; at < call->argc; at++) {
        enum lifetime lifetime =
            (enum lifetime)(EX + call_arg_among(call, at, words, COUNT_OF(words)));
        if (lifetime < LIFETIMES) {
            if ((options->lifetime && options->lifetime != lifetime) ||
                lifetime == (setting ? PERSIST : KEEPTTL) ||
                (lifetime <= PXAT && ++at == call->argc))
                return call_fail_syntax(call);
            options->lifetime = lifetime;
            options->time_at = at;
        } else if (setting && call_arg_is(call, at, "nx") && !options->if_present) {
            options->if_missing = true;
        } else if (setting && call_arg_is(call, at, "xx") && !options->if_missing) {
            options->if_present = true;
        } else if (setting && call_arg_is(call, at, "get")) {
            options->get = true;
        } else {
            return call_fail_syntax(call);
        }
    }
    return true;
}

static bool parse_expiry(struct call *call, const struct set_options *options, int64_t *expiry_ms)
{
    enum lifetime lifetime = options->lifetime;
    *expiry_ms = ENTRY_NO_DEADLINE;
    return lifetime == UNSTATED || lifetime > PXAT ||
           call_parse_expiry(call, options->time_at, lifetime == EX || lifetime == EXAT ? 1000 : 1,
                             lifetime <= PX ? call->now : 0, 1, expiry_ms);
}

static void set(struct call *call, struct slice value, const struct set_options *options)
{
    int64_t expiry_ms;
    if (!parse_expiry(call, options, &expiry_ms))
        return;
    struct key key = call_find(call, 1);
    if (options->get && key.ref && (*key.ref)->type != ENTRY_STRING) {
        call_fail_type(call);
        return;
    }
    bool applies = key.ref ? !options->if_missing : !options->if_present;
    if (!options->get)
        (applies ? reply_ok : reply_null)(call->out);
    else if (!reply_value(call, key))
        return;
    if (applies)
        assign_and_record(call, &key, value,
                          options->lifetime == KEEPTTL ? expiry_of(&key) : expiry_ms);
}

static void cmd_set(struct call *call)
{
    struct set_options options;
    if (parse_options(call, true, &options))
        set(call, call_arg(call, 2), &options);
}

static void cmd_setex(struct call *call)
{
    set(call, call_arg(call, 3), &(struct set_options){.lifetime = EX, .time_at = 2});
}

static void cmd_psetex(struct call *call)
{
    set(call, call_arg(call, 3), &(struct set_options){.lifetime = PX, .time_at = 2});
}

static void cmd_getset(struct call *call)
{
    set(call, call_arg(call, 2), &(struct set_options){.get = true});
}

static void assign_pairs(struct call *call)
{
    for (size_t at = 1; at < call->argc; at += 2) {
        struct key key = call_find(call, at);
        assign(call, &key, call_arg(call, at + 1), ENTRY_NO_DEADLINE);
    }
}

static void cmd_mset(struct call *call)
{
    if (call->argc % 2 == 0) {
        call_fail_arity(call);
        return;
    }
    assign_pairs(call);
    reply_ok(call->out);
}

/* Handles both MSETNX and SETNX. */
static void cmd_msetnx(struct call *call)
{
    if (call->argc % 2 == 0) {
        call_fail_arity(call);
        return;
    }
    bool all_missing = true;
    for (size_t at = 1; at < call->argc && all_missing; at += 2)
        all_missing = !call_find(call, at).ref;
    if (all_missing)
        assign_pairs(call);
    reply_count(call->out, all_missing);
}

static void cmd_get(struct call *call)
{
    struct key key;
    if (call_find_typed(call, 1, ENTRY_STRING, &key))
        reply_value(call, key);
}

static void cmd_mget(struct call *call)
{
    reply_array(call->out, call->argc - 1);
    for (size_t at = 1; at < call->argc && reply_value(call, call_find(call, at)); at++)
        continue;
}

static void cmd_getdel(struct call *call)
{
    struct key key;
    if (!call_find_typed(call, 1, ENTRY_STRING, &key))
        return;
    reply_value(call, key);
    if (key.ref) {
        db_delete(&key);
        CALL_JOURNAL(call, "DEL", key.name);
        call_changed(call, &key, 1);
    }
}

static void cmd_getex(struct call *call)
{
    struct set_options options;
    struct key key;
    int64_t expiry_ms = ENTRY_NO_DEADLINE;
    if (!parse_options(call, false, &options) || !call_find_typed(call, 1, ENTRY_STRING, &key) ||
        (key.ref && !parse_expiry(call, &options, &expiry_ms)))
        return;
    reply_value(call, key);
    if (expiry_ms != ENTRY_NO_DEADLINE) {
        call_expire_at(call, &key, expiry_ms);
        call_changed(call, &key, 1);
    } else if (options.lifetime == PERSIST && expiry_of(&key) != ENTRY_NO_DEADLINE) {
        db_set_deadline(&key, ENTRY_NO_DEADLINE);
        CALL_JOURNAL(call, "PERSIST", key.name);
        call_changed(call, &key, 1);
    }
}

static struct slice value_or(const struct key *key, const char *fallback)
{
    return key->ref ? text_get(*key->ref) : slice_of(fallback);
}

static void cmd_strlen(struct call *call)
{
    struct key key = call_find(call, 1);
    if (!key.ref || (*key.ref)->type == ENTRY_STRING || call_fail_type(call))
        reply_count(call->out, key.ref ? cold_value_plain_size(*key.ref) - TEXT_HEADER_SIZE : 0);
}

static void cmd_getrange(struct call *call)
{
    struct key key;
    int64_t start, stop;
    if (!call_integer(call, 2, &start) || !call_integer(call, 3, &stop) ||
        !call_find_typed(call, 1, ENTRY_STRING, &key))
        return;
    struct slice text = value_or(&key, "");
    /* In Redis's GETRANGE, unlike LRANGE, an end before the start of the string means the first
     * byte. */
    bool clamped = stop < -(int64_t)text.length && (start >= 0 || start <= stop);
    struct span span = span_of(start, clamped ? 0 : stop, text.length);
    reply_bulk(call->out, text.data + span.start, span.count);
}

static void write_at(struct call *call, struct key *key, size_t offset, struct slice value)
{
    if (offset + value.length > call_longest_string(call)) {
        call_fail(call, "ERR string exceeds maximum allowed size (proto-max-bulk-len)");
        return;
    }
    if (offset + value.length > value_or(key, "").length &&
        !call_check_room(call, offset + value.length, ROOM_FOR_VALUE))
        return;
    if (!key->ref)
        db_put(key, text_new(key->name, slice_of("")));
    text_write(key->ref, offset, value);
    reply_count(call->out, text_get(*key->ref).length);
    call_changed(call, key, 1);
}

static void cmd_append(struct call *call)
{
    struct key key;
    if (call_find_typed(call, 1, ENTRY_STRING, &key))
        write_at(call, &key, value_or(&key, "").length, call_arg(call, 2));
}

static void cmd_setrange(struct call *call)
{
    struct key key;
    int64_t offset;
    if (!call_integer(call, 2, &offset) ||
        !(offset >= 0 || call_fail(call, "ERR offset is out of range")) ||
        !call_find_typed(call, 1, ENTRY_STRING, &key))
        return;
    if (call->argv[3].length == 0)
        reply_count(call->out, value_or(&key, "").length);
    else
        write_at(call, &key, (size_t)offset, call_arg(call, 3));
}

static void increment_by(struct call *call, int64_t increment)
{
    struct key key;
    int64_t value;
    char digits[DECIMAL_SIZE];
    if (!call_find_typed(call, 1, ENTRY_STRING, &key) ||
        !(number_parse_integer(value_or(&key, "0"), &value) ||
          call_fail(call, CALL_NOT_AN_INTEGER)) ||
        !counter_add(call, &value, increment))
        return;
    assign(call, &key, number_format_integer(value, digits), expiry_of(&key));
    reply_integer(call->out, value);
}

static void cmd_incrby(struct call *call)
{
    int64_t increment = 1;
    if (call->argc == 2 || call_integer(call, 2, &increment))
        increment_by(call, increment);
}

static void cmd_decrby(struct call *call)
{
    int64_t decrement = 1;
    if ((call->argc == 2 || call_integer(call, 2, &decrement)) &&
        (decrement != INT64_MIN || call_fail(call, "ERR decrement would overflow")))
        increment_by(call, -decrement);
}

/* The result is journaled as a SET, because another machine might round the sum differently. */
static void cmd_incrbyfloat(struct call *call)
{
    struct key key;
    long double value, increment;
    char digits[NUMBER_LONG_DOUBLE_SIZE];
    if (!call_find_typed(call, 1, ENTRY_STRING, &key) ||
        !counter_parse_float(call, value_or(&key, "0"), &value) ||
        !counter_parse_float(call, call_arg(call, 2), &increment) ||
        !counter_add_float(call, &value, increment))
        return;
    struct slice text = number_format_long_double(value, digits);
    assign_and_record(call, &key, text, expiry_of(&key));
    call_reply_slice(call, text);
}

/* clang-format off */
const struct command_family string_commands = {"string", (const struct command_row[]){
    {"set", cmd_set, -3, CMD_GROW, ONE_KEY,
     "key value [NX|XX] [GET] [EX seconds|PX milliseconds|EXAT unix-time-seconds|"
     "PXAT unix-time-milliseconds|KEEPTTL]", "O(1)", "Set a key to a string",
     .key_flags_for = key_flags_of_set},
    {"setnx", cmd_msetnx, 3, CMD_GROW | CMD_FAST, ONE_KEY, "key value",
     "O(1)", "Like SET, but only if the key does not exist"},
    {"setex", cmd_setex, 4, CMD_GROW, ONE_KEY, "key seconds value", "O(log e)", "Like SET with EX"},
    {"psetex", cmd_psetex, 4, CMD_GROW, ONE_KEY, "key milliseconds value",
     "O(log e)", "Like SET with PX"},
    {"getset", cmd_getset, 3, CMD_GROW | CMD_FAST, ONE_KEY, "key value",
     "O(1)", "Like SET with GET"},
    {"mset", cmd_mset, -3, CMD_GROW, {1, -1, 2, 0}, "<key value>...", "O(k)", "Set several keys"},
    {"msetnx", cmd_msetnx, -3, CMD_GROW, {1, -1, 2, 0}, "<key value>...",
     "O(k)", "Set several keys, only if none of them exists"},
    {"get", cmd_get, 2, CMD_READ | CMD_FAST, ONE_KEY, "key", "O(1)", "Return a key's string value"},
    {"mget", cmd_mget, -2, CMD_READ | CMD_FAST, ALL_KEYS, "key...",
     "O(k)", "Return the string values of several keys"},
    {"getdel", cmd_getdel, 2, CMD_WRITE | CMD_FAST, ONE_KEY, "key",
     "O(1)", "Return a key's string value and delete the key"},
    {"getex", cmd_getex, -2, CMD_WRITE | CMD_FAST, ONE_KEY,
     "key [EX seconds|PX milliseconds|EXAT unix-time-seconds|PXAT unix-time-milliseconds|PERSIST]",
     "O(log e)", "Return a key's string value, and optionally change its expiry time"},
    {"strlen", cmd_strlen, 2, CMD_READ | CMD_FAST, ONE_KEY, "key",
     "O(1)", "Return the length of a string"},
    {"getrange", cmd_getrange, 4, CMD_READ, ONE_KEY, "key start end",
     "O(m)", "Return part of a string"},
    {"substr", cmd_getrange, 4, CMD_READ, ONE_KEY, "key start end",
     "O(m)", "An older name for GETRANGE"},
    {"append", cmd_append, 3, CMD_GROW | CMD_FAST, ONE_KEY, "key value",
     "O(1) amortized", "Append to a string"},
    {"setrange", cmd_setrange, 4, CMD_GROW, ONE_KEY, "key offset value",
     "O(m)", "Overwrite part of a string"},
    {"incr", cmd_incrby, 2, CMD_GROW | CMD_FAST, ONE_KEY, "key",
     "O(1)", "Increment an integer value by one"},
    {"decr", cmd_decrby, 2, CMD_GROW | CMD_FAST, ONE_KEY, "key",
     "O(1)", "Decrement an integer value by one"},
    {"incrby", cmd_incrby, 3, CMD_GROW | CMD_FAST, ONE_KEY, "key increment",
     "O(1)", "Increment an integer value by a number"},
    {"decrby", cmd_decrby, 3, CMD_GROW | CMD_FAST, ONE_KEY, "key decrement",
     "O(1)", "Decrement an integer value by a number"},
    {"incrbyfloat", cmd_incrbyfloat, 3, CMD_GROW | CMD_FAST, ONE_KEY, "key amount",
     "O(1)", "Increment a value by a floating-point number"},
    {0},
}};
/* clang-format on */
