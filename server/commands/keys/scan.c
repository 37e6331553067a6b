/* KEYS and the SCAN family: iterating over the keys of a database or the items of a collection. */
#include "server/commands/keys/scan.h"

#include "core/base/glob.h"
#include "core/base/number.h"
#include "core/types/value.h"
#include "core/types/zset.h"
#include "server/commands/common/items.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

struct scan {
    struct call *call;
    const struct entry *collection; /* NULL when scanning the database's keys. */
    struct slice pattern, type;     /* MATCH and TYPE. type.data is NULL without TYPE. */
    int64_t count_hint;             /* COUNT: roughly how many keys or items to visit. */
    size_t seen, replies;
};

static void visit_key(struct entry *entry, void *context)
{
    struct scan *scan = context;
    scan->seen++;
    if (entry_has_expired(entry, scan->call->now) ||
        !glob_match(scan->pattern, entry_name(entry)) ||
        (scan->type.data && !slice_is(scan->type, value_type_name(entry))))
        return;
    call_reply_slice(scan->call, entry_name(entry));
    scan->replies++;
}

static void visit_item(const struct map_item *item, void *context)
{
    struct scan *scan = context;
    char digits[NUMBER_DOUBLE_SIZE];
    enum entry_type type = scan->collection->type;
    scan->seen++;
    if (!glob_match(scan->pattern, item->name))
        return;
    call_reply_slice(scan->call, item->name);
    if (type == ENTRY_ZSET)
        call_reply_slice(scan->call, number_format_double(zset_score(item), digits));
    else if (type == ENTRY_HASH)
        items_reply_value(item, scan->call);
    scan->replies += type == ENTRY_SET ? 1 : 2;
}

static void cmd_keys(struct call *call)
{
    struct scan scan = {call, .pattern = call_arg(call, 1)};
    table_each(&call->session->db->keys.table, visit_key, &scan);
    reply_wrap_array(call->out, call->reply_start, scan.replies);
}

/* Parses a cursor. As in Redis, it accepts what strtoull() accepts, except for leading
 * whitespace. */
static bool parse_cursor(struct call *call, size_t index, uint64_t *cursor)
{
    char text[64], *end;
    snprintf(text, sizeof text, "%.*s", CALL_SHOW(call, index));
    errno = 0;
    *cursor = strtoull(text, &end, 10);
    return (errno == 0 && !isspace((unsigned char)*text) &&
            (size_t)(end - text) == call->argv[index].length) ||
           call_fail(call, "ERR invalid cursor");
}

static bool parse_option(struct scan *scan, size_t at)
{
    struct call *call = scan->call;
    if (at + 1 == call->argc)
        return call_fail_syntax(call);
    if (call_arg_is(call, at, "count"))
        return call_integer(call, at + 1, &scan->count_hint) &&
               (scan->count_hint > 0 || call_fail_syntax(call));
    if (call_arg_is(call, at, "match"))
        scan->pattern = call_arg(call, at + 1);
    else if (call_arg_is(call, at, "type") && !scan->collection)
        scan->type = call_arg(call, at + 1);
    else
        return call_fail_syntax(call);
    return true;
}

static void reply_cursor(struct reply *out, uint64_t cursor)
{
    char digits[DECIMAL_SIZE + 1];
    reply_array(out, 2);
    reply_bulk(out, digits, (size_t)snprintf(digits, sizeof digits, "%" PRIu64, cursor));
}

static void scan_from(struct call *call, const struct entry *collection, uint64_t cursor,
                      size_t first_option)
{
    struct scan scan = {call, collection, slice_of("*"), .count_hint = 10};
    for (size_t at = first_option; at < call->argc; at += 2)
        if (!parse_option(&scan, at))
            return;

    /* The cursor comes first in the reply but is known last, so collect the items in a buffer. */
    struct reply *out = call->out, items = {.most = out->most};
    call->out = &items;
    do {
        if (collection)
            call_check_read(call, map_scan(collection, &cursor, visit_item, &scan));
        else
            cursor = table_scan(&call->session->db->keys.table, cursor, visit_key, &scan);
    } while (cursor != 0 && scan.seen < (size_t)scan.count_hint && !items.is_truncated &&
             !call->fault);
    call->out = out;
    out->is_truncated |= items.is_truncated;
    reply_cursor(out, cursor);
    reply_array(out, scan.replies);
    if (!out->is_truncated)
        buffer_append(&out->bytes, items.bytes.data, items.bytes.length);
    buffer_free(&items.bytes);
}

static void cmd_scan(struct call *call)
{
    uint64_t cursor;
    if (parse_cursor(call, 1, &cursor))
        scan_from(call, NULL, cursor, 2);
}

void scan_collection(struct call *call, enum entry_type type)
{
    uint64_t cursor;
    struct key key;
    if (!parse_cursor(call, 2, &cursor) || !call_find_typed(call, 1, type, &key))
        return;
    if (key.ref) {
        scan_from(call, *key.ref, cursor, 3);
    } else {
        reply_cursor(call->out, 0);
        reply_array(call->out, 0);
    }
}

/* clang-format off */
const struct command_family scan_commands = {"generic", (const struct command_row[]){
    {"keys", cmd_keys, 2, CMD_READ, NO_KEYS, "pattern",
     "O(keys)", "Return all keys that match a pattern",
     .categories = CATEGORY_KEYSPACE | CATEGORY_DANGEROUS},
    {"scan", cmd_scan, -2, CMD_READ, NO_KEYS, "cursor [MATCH pattern] [COUNT count] [TYPE type]",
     "O(count)", "Iterate over the keys with a cursor"},
    {0},
}};
/* clang-format on */
