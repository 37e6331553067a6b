/* Sorted set commands on ranges: by rank, by score, or by name (lexicographic). */
#include "server/commands/collection/zset.h"
#include "server/commands/common/items.h"

#include "core/base/number.h"

/* UNDECIDED and EITHER mean that the command's options decide, as in ZRANGE. */
enum range_kind { UNDECIDED, BY_RANK, BY_SCORE, BY_NAME };
enum direction { EITHER, ASCENDING, DESCENDING };

struct range {
    enum range_kind kind;
    enum direction direction;
    int64_t start, stop;
    struct zset_bound low, high;
    int64_t offset, limit;
    bool with_scores;
    bool storing; /* ZRANGESTORE: a destination argument comes before the source key. */
};

/* Parses a bound such as "5" or "(5". An inclusive upper bound lies just after the members with
 * that score, and so does an exclusive lower bound. */
static bool parse_score_bound(struct slice text, bool upper, struct zset_bound *bound)
{
    bool exclusive = text.length > 0 && text.data[0] == '(';
    *bound = (struct zset_bound){.after = upper != exclusive};
    return number_parse_loose((struct slice){text.data + exclusive, text.length - exclusive},
                              &bound->score);
}

static bool parse_name_bound(struct slice text, bool upper, struct zset_bound *bound)
{
    *bound = (struct zset_bound){.any_score = true, .after = slice_is(text, "+")};
    if (bound->after || slice_is(text, "-"))
        return true;
    if (text.length == 0 || (text.data[0] != '(' && text.data[0] != '['))
        return false;
    bound->member = (struct slice){text.data + 1, text.length - 1};
    bound->after = upper != (text.data[0] == '(');
    return true;
}

/* Parses the range's two bounds, which follow the source key. */
static bool parse_bounds(struct call *call, struct range *range)
{
    size_t at = range->storing ? 3 : 2;
    if (range->kind == BY_RANK)
        return call_integer(call, at, &range->start) && call_integer(call, at + 1, &range->stop);
    bool swapped = range->direction == DESCENDING, by_score = range->kind == BY_SCORE;
    bool (*parse)(struct slice, bool, struct zset_bound *) =
        by_score ? parse_score_bound : parse_name_bound;
    return (parse(call_arg(call, at + swapped), false, &range->low) &&
            parse(call_arg(call, at + !swapped), true, &range->high)) ||
           call_fail(call, by_score ? "ERR min or max is not a float"
                                    : "ERR min or max not valid string range item");
}

static bool parse_options(struct call *call, struct range *range)
{
    for (size_t at = range->storing ? 5 : 4; at < call->argc; at++) {
        if (!range->storing && call_arg_is(call, at, "withscores")) {
            range->with_scores = true;
        } else if (call_arg_is(call, at, "limit") && at + 2 < call->argc) {
            if (!call_integer(call, at + 1, &range->offset) ||
                !call_integer(call, at + 2, &range->limit))
                return false;
            at += 2;
        } else if (range->direction == EITHER && call_arg_is(call, at, "rev")) {
            range->direction = DESCENDING;
        } else if (range->kind == UNDECIDED && call_arg_is(call, at, "byscore")) {
            range->kind = BY_SCORE;
        } else if (range->kind == UNDECIDED && call_arg_is(call, at, "bylex")) {
            range->kind = BY_NAME;
        } else {
            return call_fail_syntax(call);
        }
    }
    if (range->kind == UNDECIDED)
        range->kind = BY_RANK;
    if (range->kind == BY_RANK && range->limit != -1)
        return call_fail(call,
                         "ERR syntax error, LIMIT is only supported in combination with either "
                         "BYSCORE or BYLEX");
    if (range->kind == BY_NAME && range->with_scores)
        return call_fail(call,
                         "ERR syntax error, WITHSCORES not supported in combination with BYLEX");
    return true;
}

/* Returns the span of members that the range selects, in ascending ranks even for a reversed range.
 * If a read fails, so does the call, and the span is empty. */
static struct span resolve(struct call *call, const struct range *range, const struct key *key)
{
    if (!key->ref)
        return (struct span){0, 0};
    size_t low = 0, high = map_length(*key->ref);
    struct span part;
    if (range->kind == BY_RANK) {
        part = span_of(range->start, range->stop, high);
    } else {
        if (!call_check_read(call, zset_rank(*key->ref, &range->low, &low)) ||
            !call_check_read(call, zset_rank(*key->ref, &range->high, &high)))
            return (struct span){0, 0};
        high = MAX(high, low);
        /* Cast to unsigned, a negative offset skips every member and a negative limit is no
         * limit. */
        part.start = MIN((size_t)range->offset, high - low);
        part.count = MIN((size_t)range->limit, high - low - part.start);
    }
    part.start = range->direction == DESCENDING ? high - part.start - part.count : low + part.start;
    return part;
}

static void reply_range(struct call *call, enum range_kind kind, enum direction direction)
{
    struct range range = {kind, direction, .limit = -1};
    struct key key;
    if (!parse_options(call, &range) || !parse_bounds(call, &range) ||
        !call_find_typed(call, 1, ENTRY_ZSET, &key))
        return;
    zset_reply_span(call, key.ref ? *key.ref : NULL, resolve(call, &range, &key),
                    range.direction == DESCENDING, range.with_scores);
}

static void cmd_zrange(struct call *call)
{
    reply_range(call, UNDECIDED, EITHER);
}

static void cmd_zrevrange(struct call *call)
{
    reply_range(call, BY_RANK, DESCENDING);
}

static void cmd_zrangebyscore(struct call *call)
{
    reply_range(call, BY_SCORE, ASCENDING);
}

static void cmd_zrevrangebyscore(struct call *call)
{
    reply_range(call, BY_SCORE, DESCENDING);
}

static void cmd_zrangebylex(struct call *call)
{
    reply_range(call, BY_NAME, ASCENDING);
}

static void cmd_zrevrangebylex(struct call *call)
{
    reply_range(call, BY_NAME, DESCENDING);
}

static void cmd_zrangestore(struct call *call)
{
    struct range range = {.limit = -1, .storing = true};
    struct key key;
    if (!parse_options(call, &range) || !parse_bounds(call, &range) ||
        !call_find_typed(call, 2, ENTRY_ZSET, &key))
        return;
    struct span span = resolve(call, &range, &key);
    if (call->fault || (span.count > 0 &&
                        !call_check_room(call, items_memory(*key.ref, span.count), ROOM_FOR_VALUE)))
        return;
    struct entry *result = packed_new(call_arg(call, 1), ENTRY_ZSET, 0);
    const struct read_fault *fault =
        zset_extract(key.ref ? *key.ref : NULL, span.start, span.count, &result,
                     call_map_limits(call, ENTRY_ZSET), call_room(call, ROOM_FOR_VALUE));
    if (!call_check_read(call, fault)) {
        trash_add_value(&call->engine->keyspace.trash, result);
        return;
    }
    key = call_find(call, 1);
    call_store(call, &key, result, span.count);
}

/* Replies with the number of members in a range. If the command is a write (ZREMRANGEBY...), also
 * removes them. */
static void count_range(struct call *call, enum range_kind kind)
{
    struct range range = {kind, ASCENDING, .limit = -1};
    struct key key;
    if (!parse_bounds(call, &range) || !call_find_typed(call, 1, ENTRY_ZSET, &key))
        return;
    struct span span = resolve(call, &range, &key);
    if (span.count > 0 && call->command->row->flags & CMD_WRITE) {
        zset_delete_ranks(key.ref, span.start, span.count);
        call_changed(call, &key, span.count);
    }
    reply_count(call->out, span.count);
}

static void cmd_count_by_score(struct call *call)
{
    count_range(call, BY_SCORE);
}

static void cmd_count_by_name(struct call *call)
{
    count_range(call, BY_NAME);
}

static void cmd_zremrangebyrank(struct call *call)
{
    count_range(call, BY_RANK);
}

/* clang-format off */
const struct command_family zset_range_commands = {"sorted-set", (const struct command_row[]){
    {"zrange", cmd_zrange, -4, CMD_READ, ONE_KEY,
     "key from to [BYSCORE|BYLEX] [REV] [LIMIT offset count] [WITHSCORES]",
     "O(log n + m)", "Return the members in a range by rank, by score or in lexicographic order"},
    {"zrevrange", cmd_zrevrange, -4, CMD_READ, ONE_KEY, "key start stop [WITHSCORES]",
     "O(log n + m)", "Like ZRANGE with REV"},
    {"zrangebyscore", cmd_zrangebyscore, -4, CMD_READ, ONE_KEY,
     "key min max [WITHSCORES] [LIMIT offset count]", "O(log n + m)", "Like ZRANGE with BYSCORE"},
    {"zrevrangebyscore", cmd_zrevrangebyscore, -4, CMD_READ, ONE_KEY,
     "key max min [WITHSCORES] [LIMIT offset count]",
     "O(log n + m)", "Like ZRANGE with BYSCORE and REV"},
    {"zrangebylex", cmd_zrangebylex, -4, CMD_READ, ONE_KEY, "key from to [LIMIT offset count]",
     "O(log n + m)", "Like ZRANGE with BYLEX"},
    {"zrevrangebylex", cmd_zrevrangebylex, -4, CMD_READ, ONE_KEY,
     "key from to [LIMIT offset count]", "O(log n + m)", "Like ZRANGE with BYLEX and REV"},
    {"zrangestore", cmd_zrangestore, -5, CMD_GROW, {1, 2, 1, .written_key = 1},
     "destination source from to [BYSCORE|BYLEX] [REV] [LIMIT offset count]",
     "O(log n + m log m)", "Store the result of ZRANGE in a key"},
    {"zlexcount", cmd_count_by_name, 4, CMD_READ | CMD_FAST, ONE_KEY, "key from to",
     "O(log n)", "Count the members in a lexicographic range"},
    {"zremrangebylex", cmd_count_by_name, 4, CMD_WRITE, ONE_KEY, "key from to",
     "O(m log n)", "Remove the members in a lexicographic range"},
    {"zcount", cmd_count_by_score, 4, CMD_READ | CMD_FAST, ONE_KEY, "key min max",
     "O(log n)", "Count the members in a range of scores"},
    {"zremrangebyscore", cmd_count_by_score, 4, CMD_WRITE, ONE_KEY, "key min max",
     "O(m log n)", "Remove the members in a range of scores"},
    {"zremrangebyrank", cmd_zremrangebyrank, 4, CMD_WRITE, ONE_KEY, "key start stop",
     "O(m log n)", "Remove the members in a range of ranks"},
    {0},
}};
/* clang-format on */
