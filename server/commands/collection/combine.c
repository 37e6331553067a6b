/* Intersections, unions and differences, of sets and of sorted sets. */
#include "core/base/mem.h"
#include "core/base/number.h"
#include "core/types/value.h"
#include "core/types/zset_draft.h"
#include "server/commands/collection/zset.h"
#include "server/commands/common/items.h"

#include <math.h>
#include <stdlib.h>

enum operation { INTERSECTION, UNION, DIFFERENCE, COUNT_IN_COMMON };
enum aggregate { SUM, LEAST, GREATEST, AGGREGATES };

struct operand {
    const struct entry *map; /* NULL for a missing key. */
    double weight;
    size_t place; /* The position among the command's keys, which keeps the sort stable. */
};

/* The state of one intersection, union or difference. */
struct combination {
    struct call *call;
    enum operation operation;
    enum entry_type type; /* The type of the result. */
    bool storing, with_scores;
    enum aggregate aggregate;
    int64_t limit; /* The LIMIT of SINTERCARD or ZINTERCARD, or 0 for none. */
    struct operand *operands, *current;
    /* `longest` is the length of the longest result member. */
    size_t operand_count, found, longest;
    struct entry *result;
    struct zset_draft draft; /* Of `result`, if that is a sorted set. */
    size_t most_used;        /* The value of mem_used() at which the result has no more room. */
};

static size_t length_of(const struct operand *operand)
{
    return operand->map ? map_length(operand->map) : 0;
}

static double weighted(const struct operand *operand, const struct map_item *item)
{
    return operand->weight * (operand->map->type == ENTRY_ZSET ? zset_score(item) : 1);
}

static double zero_if_nan(double score)
{
    return isnan(score) ? 0 : score;
}

static double aggregated(const struct combination *all, double so_far, double score)
{
    if (all->aggregate == SUM)
        return zero_if_nan(so_far + score);
    return (all->aggregate == LEAST ? score < so_far : score > so_far) ? score : so_far;
}

/* Visits a member of the first operand (in a union, of any operand), and counts it or adds it to
 * the result if it belongs there. */
static void combine_member(const struct map_item *member, void *context)
{
    struct combination *all = context;
    struct map_item other;
    if (all->call->fault)
        return;
    double score = zero_if_nan(weighted(all->current, member));
    for (size_t i = 1; all->operation != UNION && i < all->operand_count; i++) {
        const struct operand *operand = &all->operands[i];
        bool there = operand->map && map_get(operand->map, member->name, &other);
        if (there == (all->operation == DIFFERENCE))
            return;
        if (there)
            score = aggregated(all, score, weighted(operand, &other));
    }
    all->found++;
    if (all->operation == COUNT_IN_COMMON)
        return;
    if (mem_used() + zset_draft_bytes_to_finish(&all->draft) > all->most_used) {
        all->call->lacks_room = true;
        return;
    }
    if (all->type == ENTRY_SET) {
        map_set(&all->result, member->name, slice_of(""), call_map_limits(all->call, ENTRY_SET));
        return;
    }
    all->longest = MAX(all->longest, member->name.length);
    double *slot;
    bool is_new;
    if (call_check_read(all->call, zset_draft_add(&all->draft, member->name, &slot, &is_new)))
        *slot = is_new ? score : aggregated(all, *slot, score);
}

/* Visits a sorted set by rank, since its spilled members lie in about that order. */
static const struct read_fault *combine_operand(struct combination *all)
{
    const struct entry *map = all->current->map;
    return map->type == ENTRY_ZSET ? zset_each(map, 0, map_length(map), true, combine_member, all)
                                   : map_each(map, combine_member, all);
}

/* Converts the result to a listpack if it is a small sorted set. The call may fail. */
static void pack_if_small(struct combination *all)
{
    const struct map_limits *limits = call_map_limits(all->call, ENTRY_ZSET);
    struct entry *large = all->result;
    size_t length = map_length(large), room = call_room(all->call, ROOM_FOR_VALUE);
    if (all->type != ENTRY_ZSET || length > (size_t)limits->count ||
        all->longest > (size_t)limits->length)
        return;
    all->result = packed_new(entry_name(large), ENTRY_ZSET, 0);
    call_check_read(all->call, zset_extract(large, 0, length, &all->result, limits, room));
    value_free(call_cold(all->call), large);
}

static bool find_operands(struct combination *all, size_t first)
{
    for (size_t i = 0; i < all->operand_count; i++) {
        struct key key = call_find(all->call, first + i);
        const struct entry *map = key.ref ? *key.ref : NULL;
        if (map && map->type != ENTRY_SET && map->type != all->type)
            return call_fail_type(all->call);
        all->operands[i] = (struct operand){map, 1, i};
    }
    return true;
}

static bool parse_weights(struct combination *all, size_t first)
{
    for (size_t i = 0; i < all->operand_count; i++)
        if (!number_parse_double(call_arg(all->call, first + i), &all->operands[i].weight))
            return call_fail(all->call, "ERR weight value is not a float");
    return true;
}

static bool parse_options(struct combination *all, size_t at)
{
    static const char *const aggregates[] = {"sum", "min", "max"};
    struct call *call = all->call;
    bool counting = all->operation == COUNT_IN_COMMON, takes_weights = all->operation <= UNION;
    for (; at < call->argc; at++) {
        size_t left = call->argc - at - 1;
        if (takes_weights && left >= all->operand_count && call_arg_is(call, at, "weights")) {
            if (!parse_weights(all, at + 1))
                return false;
            at += all->operand_count;
        } else if (takes_weights && left > 0 && call_arg_is(call, at, "aggregate")) {
            all->aggregate = (enum aggregate)call_arg_among(call, ++at, aggregates, AGGREGATES);
            if (all->aggregate == AGGREGATES)
                return call_fail_syntax(call);
        } else if (counting && left > 0 && call_arg_is(call, at, "limit")) {
            if (!call_integer_from(call, ++at, 0, "ERR LIMIT can't be negative", &all->limit))
                return false;
        } else if (!counting && !all->storing && call_arg_is(call, at, "withscores")) {
            all->with_scores = true;
        } else {
            return call_fail_syntax(call);
        }
    }
    return true;
}

static int smaller_first(const void *one, const void *other)
{
    const struct operand *a = one, *b = other;
    if (length_of(a) != length_of(b))
        return length_of(a) < length_of(b) ? -1 : 1;
    return a->place < b->place ? -1 : 1;
}

static void count_in_common(struct combination *all)
{
    size_t limit = all->limit ? (size_t)all->limit : SIZE_MAX;
    all->current = all->operands;
    for (uint64_t cursor = 0; all->current->map && all->found < limit;)
        if (!call_check_read(all->call,
                             map_scan(all->current->map, &cursor, combine_member, all)) ||
            cursor == 0)
            break;
    reply_count(all->call->out, MIN(all->found, limit));
}

/* Computes the result, and either replies with it or stores it. */
static void compute_result(struct combination *all)
{
    struct call *call = all->call;
    /* Sort the operands by size. An intersection then iterates over the smallest one, and scores
     * are summed in the same order as in Redis, so they round the same way. */
    if (all->operation != DIFFERENCE && (all->operation != UNION || all->type == ENTRY_ZSET))
        qsort(all->operands, all->operand_count, sizeof *all->operands, smaller_first);
    if (all->operation == COUNT_IN_COMMON) {
        count_in_common(all);
        return;
    }
    all->result = packed_new(call_arg(call, 1), all->type, 0);
    all->draft = (struct zset_draft){&all->result, all->storing ? call_cold(call) : NULL};
    all->most_used = mem_used() + call_room(call, ROOM_FOR_VALUE);
    for (size_t i = 0; i < (all->operation == UNION ? all->operand_count : 1); i++)
        if ((all->current = &all->operands[i])->map && !call->fault && !call->lacks_room)
            call_check_read(call, combine_operand(all));
    if (!call->fault && !call->lacks_room)
        call_check_read(call, zset_draft_finish(&all->draft));
    zset_draft_free(&all->draft);
    if (all->storing && !call->fault && !call->lacks_room)
        pack_if_small(all);
    size_t length = map_length(all->result);
    if (call->fault || call->lacks_room) {
        value_free(call_cold(call), all->result);
        return;
    }
    if (all->storing) {
        struct key key = call_find(call, 1);
        call_store(call, &key, all->result, length);
        return;
    }
    call_limit_reply(call, ROOM_FOR_REPLY); /* The result has taken some of the room. */
    if (all->type == ENTRY_ZSET) {
        zset_reply_span(call, all->result, (struct span){0, length}, false, all->with_scores);
    } else {
        reply_set(call->out, length);
        call_check_read(call, map_each(all->result, items_reply_name, call));
    }
    trash_add_value(&call->engine->keyspace.trash, all->result);
}

static bool parse_key_count(struct call *call, enum entry_type type, size_t at, size_t *count)
{
    int64_t number;
    if (type == ENTRY_SET
            ? !call_integer_from(call, at, 1, "ERR numkeys should be greater than 0", &number)
            : !call_integer(call, at, &number))
        return false;
    *count = (size_t)number;
    if (number < 1)
        reply_error(call->out, "ERR at least 1 input key is needed for '%s' command",
                    call->command->row->name);
    else if (*count >= call->argc - at)
        call_fail(call, type == ENTRY_SET
                            ? "ERR Number of keys can't be greater than number of args"
                            : "ERR syntax error");
    return number >= 1 && *count < call->argc - at;
}

/* Runs any of this file's commands. The command's table row says whether it stores its result and
 * whether it has a numkeys argument. */
static void combine(struct call *call, enum entry_type type, enum operation operation)
{
    const struct command_row *row = call->command->row;
    struct combination all = {call, operation, type, row->flags & CMD_WRITE};
    size_t first = all.storing ? 2 : 1;
    all.operand_count = call->argc - first;
    if (row->keys.counted_at && !parse_key_count(call, all.type, first++, &all.operand_count))
        return;
    all.operands = mem_alloc(all.operand_count * sizeof *all.operands);
    size_t options = first + all.operand_count;
    if (all.type == ENTRY_SET ? parse_options(&all, options) && find_operands(&all, first)
                              : find_operands(&all, first) && parse_options(&all, options))
        compute_result(&all);
    mem_free(all.operands);
}

static void cmd_sinter(struct call *call)
{
    combine(call, ENTRY_SET, INTERSECTION);
}

static void cmd_sunion(struct call *call)
{
    combine(call, ENTRY_SET, UNION);
}

static void cmd_sdiff(struct call *call)
{
    combine(call, ENTRY_SET, DIFFERENCE);
}

static void cmd_sintercard(struct call *call)
{
    combine(call, ENTRY_SET, COUNT_IN_COMMON);
}

static void cmd_zinter(struct call *call)
{
    combine(call, ENTRY_ZSET, INTERSECTION);
}

static void cmd_zunion(struct call *call)
{
    combine(call, ENTRY_ZSET, UNION);
}

static void cmd_zdiff(struct call *call)
{
    combine(call, ENTRY_ZSET, DIFFERENCE);
}

static void cmd_zintercard(struct call *call)
{
    combine(call, ENTRY_ZSET, COUNT_IN_COMMON);
}

#define WEIGHTS "[WEIGHTS weight...] [AGGREGATE <SUM|MIN|MAX>]"

/* clang-format off */
const struct command_family set_combine_commands = {"set", (const struct command_row[]){
    {"sinter", cmd_sinter, -2, CMD_READ, ALL_KEYS, "key...",
     "O(k n), where n is the smallest set's size", "Return the intersection of sets"},
    {"sunion", cmd_sunion, -2, CMD_READ, ALL_KEYS, "key...",
     "O(n), where n is the total size of the sets", "Return the union of sets"},
    {"sdiff", cmd_sdiff, -2, CMD_READ, ALL_KEYS, "key...",
     "O(k n), where n is the first set's size",
     "Return the members of the first set that are in none of the others"},
    {"sinterstore", cmd_sinter, -3, CMD_GROW, STORE_OF_ALL_KEYS, "destination key...",
     "O(k n), where n is the smallest set's size", "Store the result of SINTER in a key"},
    {"sunionstore", cmd_sunion, -3, CMD_GROW, STORE_OF_ALL_KEYS, "destination key...",
     "O(n), where n is the total size of the sets", "Store the result of SUNION in a key"},
    {"sdiffstore", cmd_sdiff, -3, CMD_GROW, STORE_OF_ALL_KEYS, "destination key...",
     "O(k n), where n is the first set's size", "Store the result of SDIFF in a key"},
    {"sintercard", cmd_sintercard, -3, CMD_READ, {.counted_at = 1}, "numkeys key... [LIMIT limit]",
     "O(k n), where n is the smallest set's size", "Return the size of the intersection of sets"},
    {0},
}};

const struct command_family zset_combine_commands = {"sorted-set", (const struct command_row[]){
    {"zinter", cmd_zinter, -3, CMD_READ, {.counted_at = 1},
     "numkeys key... " WEIGHTS " [WITHSCORES]",
     "O(k n + m log m), where n is the smallest set's size",
     "Return the intersection of sorted sets"},
    {"zunion", cmd_zunion, -3, CMD_READ, {.counted_at = 1},
     "numkeys key... " WEIGHTS " [WITHSCORES]",
     "O(n log m), where n is the total size of the sets", "Return the union of sorted sets"},
    {"zdiff", cmd_zdiff, -3, CMD_READ, {.counted_at = 1}, "numkeys key... [WITHSCORES]",
     "O(k n + m log m), where n is the first set's size",
     "Return the members of the first sorted set that are in none of the others"},
    {"zinterstore", cmd_zinter, -4, CMD_GROW, STORE_OF_COUNTED_KEYS,
     "destination numkeys key... " WEIGHTS,
     "O(k n + m log m), where n is the smallest set's size", "Store the result of ZINTER in a key"},
    {"zunionstore", cmd_zunion, -4, CMD_GROW, STORE_OF_COUNTED_KEYS,
     "destination numkeys key... " WEIGHTS,
     "O(n log m), where n is the total size of the sets", "Store the result of ZUNION in a key"},
    {"zdiffstore", cmd_zdiff, -4, CMD_GROW, STORE_OF_COUNTED_KEYS, "destination numkeys key...",
     "O(k n + m log m), where n is the first set's size", "Store the result of ZDIFF in a key"},
    {"zintercard", cmd_zintercard, -3, CMD_READ, {.counted_at = 1}, "numkeys key... [LIMIT limit]",
     "O(k n), where n is the smallest set's size",
     "Return the size of the intersection of sorted sets"},
    {0},
}};
/* clang-format on */
