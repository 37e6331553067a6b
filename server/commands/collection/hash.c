/* Hash commands. */
#include "server/commands/common/counter.h"
#include "server/commands/common/items.h"
#include "server/commands/keys/scan.h"

/* Sets a field, creating the hash if the key is missing. Returns true if the field is new. */
static bool set_field(struct call *call, struct key *key, struct slice field, struct slice value)
{
    call_create(call, key, ENTRY_HASH, 2);
    return map_set(key->ref, field, value, call_map_limits(call, ENTRY_HASH));
}

/* Sets *value to the value of the field in argument 2, or to `fallback` if there is no such field.
 * *value may point into `item`. Returns false if the value cannot be read. */
static bool get_field(struct call *call, const struct key *key, struct map_item *item,
                      const char *fallback, struct slice *value)
{
    *value = slice_of(fallback);
    return !items_get(key, call_arg(call, 2), item) || items_read_value(call, item, value);
}

/* Sets the field-value pairs of HSET or HMSET, and sets *added to the number of new fields. Returns
 * false after replying with an error. */
static bool set_pairs(struct call *call, size_t *added)
{
    struct key key;
    if (!(call->argc % 2 == 0 || call_fail_arity(call)) ||
        !call_find_typed(call, 1, ENTRY_HASH, &key))
        return false;
    *added = 0;
    for (size_t at = 2; at < call->argc; at += 2)
        *added += set_field(call, &key, call_arg(call, at), call_arg(call, at + 1));
    call_changed(call, &key, call->argc / 2 - 1);
    return true;
}

static void cmd_hset(struct call *call)
{
    size_t added;
    if (set_pairs(call, &added))
        reply_count(call->out, added);
}

static void cmd_hmset(struct call *call)
{
    if (set_pairs(call, &(size_t){0}))
        reply_ok(call->out);
}

static void cmd_hsetnx(struct call *call)
{
    struct key key;
    struct map_item item;
    if (!call_find_typed(call, 1, ENTRY_HASH, &key))
        return;
    bool added = !items_get(&key, call_arg(call, 2), &item) &&
                 set_field(call, &key, call_arg(call, 2), call_arg(call, 3));
    call_changed(call, &key, added);
    reply_count(call->out, added);
}

static void cmd_hmget(struct call *call)
{
    items_look_up(call, ENTRY_HASH, items_reply_value);
}

static void cmd_hdel(struct call *call)
{
    items_remove(call, ENTRY_HASH, map_delete);
}

static void cmd_hlen(struct call *call)
{
    items_count(call, ENTRY_HASH);
}

static void cmd_hexists(struct call *call)
{
    items_contain(call, ENTRY_HASH);
}

static void cmd_hstrlen(struct call *call)
{
    struct key key;
    struct map_item item;
    struct slice value;
    if (call_find_typed(call, 1, ENTRY_HASH, &key) && get_field(call, &key, &item, "", &value))
        reply_count(call->out, value.length);
}

static void cmd_hkeys(struct call *call)
{
    items_list(call, ENTRY_HASH, reply_array, items_reply_name);
}

static void cmd_hvals(struct call *call)
{
    items_list(call, ENTRY_HASH, reply_array, items_reply_value);
}

static void cmd_hgetall(struct call *call)
{
    items_list(call, ENTRY_HASH, reply_map, items_reply_both);
}

static void cmd_hincrby(struct call *call)
{
    struct key key;
    struct map_item item;
    struct slice old;
    int64_t value, increment;
    char digits[DECIMAL_SIZE];
    if (!call_integer(call, 3, &increment) || !call_find_typed(call, 1, ENTRY_HASH, &key) ||
        !get_field(call, &key, &item, "0", &old))
        return;
    if (!number_parse_integer(old, &value)) {
        call_fail(call, "ERR hash value is not an integer");
    } else if (counter_add(call, &value, increment)) {
        set_field(call, &key, call_arg(call, 2), number_format_integer(value, digits));
        call_changed(call, &key, 1);
        reply_integer(call->out, value);
    }
}

static void cmd_hincrbyfloat(struct call *call)
{
    struct key key;
    struct map_item item;
    struct slice old;
    long double value, increment;
    char digits[NUMBER_LONG_DOUBLE_SIZE];
    if (!counter_parse_float(call, call_arg(call, 3), &increment) ||
        !(isfinite(increment) || call_fail(call, "ERR value is NaN or Infinity")) ||
        !call_find_typed(call, 1, ENTRY_HASH, &key) || !get_field(call, &key, &item, "0", &old))
        return;
    if (!number_parse_long_double(old, &value)) {
        call_fail(call, "ERR hash value is not a float");
    } else if (counter_add_float(call, &value, increment)) {
        struct slice text = number_format_long_double(value, digits);
        set_field(call, &key, call_arg(call, 2), text);
        CALL_JOURNAL(call, "HSET", key.name, call_arg(call, 2), text);
        call_changed(call, &key, 1);
        call_reply_slice(call, text);
    }
}

static void cmd_hrandfield(struct call *call)
{
    items_random(call, ENTRY_HASH, "withvalues", items_reply_both);
}

static void cmd_hscan(struct call *call)
{
    scan_collection(call, ENTRY_HASH);
}

/* clang-format off */
const struct command_family hash_commands = {"hash", (const struct command_row[]){
    {"hset", cmd_hset, -4, CMD_GROW | CMD_FAST, ONE_KEY, "key <field value>...",
     "O(1) per field", "Set fields of a hash"},
    {"hmset", cmd_hmset, -4, CMD_GROW | CMD_FAST, ONE_KEY, "key <field value>...",
     "O(1) per field", "Like HSET, but reply OK"},
    {"hsetnx", cmd_hsetnx, 4, CMD_GROW | CMD_FAST, ONE_KEY, "key field value",
     "O(1)", "Set a field only if it does not exist"},
    {"hget", cmd_hmget, 3, CMD_READ | CMD_FAST, ONE_KEY, "key field",
     "O(1)", "Return a field's value"},
    {"hmget", cmd_hmget, -3, CMD_READ | CMD_FAST, ONE_KEY, "key field...",
     "O(1) per field", "Return the values of several fields"},
    {"hdel", cmd_hdel, -3, CMD_WRITE | CMD_FAST, ONE_KEY, "key field...",
     "O(1) per field", "Remove fields from a hash"},
    {"hlen", cmd_hlen, 2, CMD_READ | CMD_FAST, ONE_KEY, "key",
     "O(1)", "Return the number of fields in a hash"},
    {"hexists", cmd_hexists, 3, CMD_READ | CMD_FAST, ONE_KEY, "key field",
     "O(1)", "Check whether a field exists"},
    {"hstrlen", cmd_hstrlen, 3, CMD_READ | CMD_FAST, ONE_KEY, "key field",
     "O(1)", "Return the length of a field's value"},
    {"hkeys", cmd_hkeys, 2, CMD_READ, ONE_KEY, "key", "O(n)", "Return all field names of a hash"},
    {"hvals", cmd_hvals, 2, CMD_READ, ONE_KEY, "key", "O(n)", "Return all values of a hash"},
    {"hgetall", cmd_hgetall, 2, CMD_READ, ONE_KEY, "key",
     "O(n)", "Return all fields and values of a hash"},
    {"hincrby", cmd_hincrby, 4, CMD_GROW | CMD_FAST, ONE_KEY, "key field increment",
     "O(1)", "Increment a field's integer value"},
    {"hincrbyfloat", cmd_hincrbyfloat, 4, CMD_GROW | CMD_FAST, ONE_KEY, "key field amount",
     "O(1)", "Increment a field's value by a floating-point number"},
    {"hrandfield", cmd_hrandfield, -2, CMD_READ, ONE_KEY, "key [count [WITHVALUES]]",
     "O(m)", "Return random fields; a negative count allows duplicates"},
    {"hscan", cmd_hscan, -3, CMD_READ, ONE_KEY, "key cursor [MATCH pattern] [COUNT count]",
     "O(count)", "Iterate over the fields of a hash with a cursor"},
    {0},
}};
/* clang-format on */
