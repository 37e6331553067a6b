/* Sorted set commands that add, remove, pop and look up members. */
#include "server/commands/collection/zset.h"

#include "core/base/number.h"
#include "server/commands/common/items.h"
#include "server/commands/common/multi_pop.h"
#include "server/commands/keys/scan.h"
#include "server/engine/handouts.h"
#include "server/engine/waiting/waiters.h"

#include <math.h>

static void reply_score(struct call *call, double score)
{
    char digits[NUMBER_DOUBLE_SIZE];
    struct slice text = number_format_double(score, digits);
    reply_double(call->out, text.data, text.length);
}

/* A map visitor that replies with the member and then its score. The context is the call. */
static void reply_scored(const struct map_item *item, void *call)
{
    call_reply_slice(call, item->name);
    reply_score(call, zset_score(item));
}

static void reply_pair(const struct map_item *item, void *call)
{
    reply_array(((struct call *)call)->out, 2);
    reply_scored(item, call);
}

bool zset_reply_span(struct call *call, const struct entry *zset, struct span span, bool reversed,
                     bool with_scores)
{
    bool flat_pairs = with_scores && !call->out->resp3;
    reply_array(call->out, span.count * (flat_pairs ? 2 : 1));
    map_visitor *visit = flat_pairs ? reply_scored : with_scores ? reply_pair : items_reply_name;
    size_t first = reversed ? span.start + span.count - 1 : span.start;
    return call_check_read(call, zset_each(zset, first, span.count, !reversed, visit, call));
}

/* ZADD's options NX, XX, GT, LT, CH and INCR, in the order of the words in flag_at(). */
enum { IF_NEW = 1, IF_MEMBER = 2, IF_HIGHER = 4, IF_LOWER = 8, COUNT_UPDATES = 16, INCREMENT = 32 };
enum outcome { SKIPPED, UNCHANGED, UPDATED, ADDED, NOT_A_NUMBER, UNREADABLE, OUTCOMES };

static unsigned flag_at(const struct call *call, size_t at)
{
    static const char *const words[] = {"nx", "xx", "gt", "lt", "ch", "incr"};
    size_t which = call_arg_among(call, at, words, COUNT_OF(words));
    return which < COUNT_OF(words) ? 1u << which : 0;
}

static bool check_additions(struct call *call, unsigned flags, size_t first)
{
    size_t left = call->argc - first;
    if (left == 0 || left % 2 != 0)
        return call_fail_syntax(call);
    if (flags & IF_NEW && flags & IF_MEMBER)
        return call_fail(call, "ERR XX and NX options at the same time are not compatible");
    if (__builtin_popcount(flags & (IF_NEW | IF_HIGHER | IF_LOWER)) > 1)
        return call_fail(call, "ERR GT, LT, and/or NX options at the same time are not compatible");
    if (flags & INCREMENT && left > 2)
        return call_fail(call, "ERR INCR option supports a single increment-element pair");
    for (size_t at = first; at < call->argc; at += 2)
        if (!number_parse_double(call_arg(call, at), &(double){0}))
            return call_fail(call, "ERR value is not a valid float");
    return true;
}

/* Adds or updates one member. The caller sets *score to the score or increment that the client
 * gave. If the outcome is ADDED, UPDATED or UNCHANGED, *score then holds the member's score. If it
 * is ADDED or UPDATED, *change is filled in. */
static enum outcome add_one(struct call *call, struct key *key, unsigned flags, struct slice member,
                            double *score, struct zset_change *change)
{
    struct zset_lookup lookup;
    zset_look_up(key->ref ? *key->ref : NULL, member, &lookup);
    bool exists = lookup.exists;
    if (flags & (exists ? IF_NEW : IF_MEMBER))
        return SKIPPED;
    if (exists) {
        double old = lookup.score;
        *score = flags & INCREMENT ? *score + old : *score;
        if (isnan(*score))
            return NOT_A_NUMBER;
        if ((flags & IF_HIGHER && *score <= old) || (flags & IF_LOWER && *score >= old))
            return SKIPPED;
        if (*score == old)
            return UNCHANGED;
    }
    call_create(call, key, ENTRY_ZSET, call->argc);
    if (!call_check_read(
            call, zset_put(key->ref, &lookup, *score, call_map_limits(call, ENTRY_ZSET), change)))
        return UNREADABLE;
    return exists ? UPDATED : ADDED;
}

/* Applies the pairs of score and member from argument `first` on, counts their outcomes, and sets
 * *score as add_one() does for the last. Returns false, with the set unchanged, if a read fails. */
static bool add_all(struct call *call, struct key *key, unsigned flags, size_t first,
                    size_t outcomes[OUTCOMES], double *score)
{
    struct scratch room;
    struct zset_change *changes = mem_scratch(&room, (call->argc - first) / 2 * sizeof *changes);
    for (size_t at = first; at < call->argc && !outcomes[UNREADABLE]; at += 2) {
        struct zset_change *next = &changes[outcomes[ADDED] + outcomes[UPDATED]];
        number_parse_double(call_arg(call, at), score);
        outcomes[add_one(call, key, flags, call_arg(call, at + 1), score, next)]++;
    }
    if (outcomes[UNREADABLE])
        zset_undo(key->ref, changes, outcomes[ADDED] + outcomes[UPDATED]);
    mem_free(room.heap);
    return !outcomes[UNREADABLE];
}

static void add(struct call *call, unsigned flags)
{
    size_t first = 2, outcomes[OUTCOMES] = {0};
    for (unsigned flag; (flag = flag_at(call, first)); first++)
        flags |= flag;
    struct key key;
    double score = 0;
    if (!check_additions(call, flags, first) || !call_find_typed(call, 1, ENTRY_ZSET, &key) ||
        !add_all(call, &key, flags, first, outcomes, &score))
        return;
    call_changed(call, &key, outcomes[ADDED] + outcomes[UPDATED]);
    if (!(flags & INCREMENT))
        reply_count(call->out, outcomes[ADDED] + (flags & COUNT_UPDATES ? outcomes[UPDATED] : 0));
    else if (outcomes[NOT_A_NUMBER])
        call_fail(call, "ERR resulting score is not a number (NaN)");
    else if (outcomes[SKIPPED])
        reply_null(call->out);
    else
        reply_score(call, score);
}

static void cmd_zadd(struct call *call)
{
    add(call, 0);
}

static void cmd_zincrby(struct call *call)
{
    add(call, INCREMENT);
}

static void cmd_zrem(struct call *call)
{
    items_remove(call, ENTRY_ZSET, zset_delete);
}

static void cmd_zcard(struct call *call)
{
    items_count(call, ENTRY_ZSET);
}

static void cmd_zscan(struct call *call)
{
    scan_collection(call, ENTRY_ZSET);
}

static void cmd_zrandmember(struct call *call)
{
    items_random(call, ENTRY_ZSET, "withscores", reply_scored);
}

static void reply_score_of(const struct map_item *item, void *call)
{
    reply_score(call, zset_score(item));
}

static void cmd_zmscore(struct call *call)
{
    items_look_up(call, ENTRY_ZSET, reply_score_of);
}

static void rank(struct call *call, bool reversed)
{
    struct key key;
    struct zset_lookup lookup;
    bool with_score = call->argc == 4;
    if (!(call->argc <= 4 || call_fail_arity(call)) ||
        !(!with_score || call_arg_is(call, 3, "withscore") || call_fail_syntax(call)) ||
        !call_find_typed(call, 1, ENTRY_ZSET, &key))
        return;
    zset_look_up(key.ref ? *key.ref : NULL, call_arg(call, 2), &lookup);
    if (!key.ref || !lookup.exists) {
        (with_score ? reply_null_array : reply_null)(call->out);
        return;
    }
    size_t before = zset_rank_of(*key.ref, &lookup);
    if (with_score)
        reply_array(call->out, 2);
    reply_count(call->out, reversed ? map_length(*key.ref) - 1 - before : before);
    if (with_score)
        reply_score(call, lookup.score);
}

static void cmd_zrank(struct call *call)
{
    rank(call, false);
}

static void cmd_zrevrank(struct call *call)
{
    rank(call, true);
}

/* Returns the ranks of up to `most` members with the highest, or else the lowest, scores. */
static struct span end_span(const struct key *key, bool highest, size_t most)
{
    size_t length = map_length(*key->ref), count = MIN(most, length);
    return (struct span){highest ? length - count : 0, count};
}

/* Pops one member and replies with it and its score. The caller writes the enclosing array
 * header. */
static void pop_one(struct call *call, struct key *key, bool highest)
{
    size_t start = end_span(key, highest, 1).start, in_reply = call->out->bytes.length;
    if (!call_check_read(call, zset_each(*key->ref, start, 1, true, reply_scored, call)))
        return;
    zset_delete_ranks(key->ref, start, 1);
    CALL_JOURNAL(call, highest ? "ZPOPMAX" : "ZPOPMIN", key->name);
    handouts_note(call, key, HANDOUT_ZSET, in_reply);
    call_changed(call, key, 1);
}

static void pop(struct call *call, bool highest)
{
    struct key key;
    int64_t most = 1;
    if (!(call->argc <= 3 || call_fail_syntax(call)) ||
        (call->argc == 3 && !call_count(call, 2, &most)) ||
        !call_find_typed(call, 1, ENTRY_ZSET, &key))
        return;
    if (!key.ref) {
        reply_array(call->out, 0);
    } else if (call->argc == 2) {
        reply_array(call->out, 2);
        pop_one(call, &key, highest);
    } else {
        struct span span = end_span(&key, highest, (size_t)most);
        if (span.count > 1)
            call_limit_reply(call, ROOM_FOR_REPLY);
        if (!zset_reply_span(call, *key.ref, span, highest, true) || call->out->is_truncated)
            return;
        zset_delete_ranks(key.ref, span.start, span.count);
        if (span.count > 0)
            handouts_note(call, &key, HANDOUT_ZSET, call->reply_start);
        call_changed(call, &key, span.count);
    }
}

static void cmd_zpopmin(struct call *call)
{
    pop(call, false);
}

static void cmd_zpopmax(struct call *call)
{
    pop(call, true);
}

static void cmd_zmpop(struct call *call)
{
    static const char *const ends[] = {"min", "max"};
    struct multi_pop pop;
    if (!multi_pop_find(call, ENTRY_ZSET, ends, &pop))
        return;
    char digits[DECIMAL_SIZE];
    bool highest = pop.second_end;
    struct span span = end_span(&pop.key, highest, (size_t)pop.count);
    if (span.count > 1)
        call_limit_reply(call, ROOM_FOR_REPLY);
    size_t in_reply = call->out->bytes.length;
    reply_array(call->out, span.count);
    size_t first = highest ? span.start + span.count - 1 : span.start;
    if (!call_check_read(call,
                         zset_each(*pop.key.ref, first, span.count, !highest, reply_pair, call)) ||
        call->out->is_truncated)
        return;
    zset_delete_ranks(pop.key.ref, span.start, span.count);
    CALL_JOURNAL(call, highest ? "ZPOPMAX" : "ZPOPMIN", pop.key.name,
                 number_format_integer((int64_t)span.count, digits));
    handouts_note(call, &pop.key, HANDOUT_ZSET, in_reply);
    call_changed(call, &pop.key, span.count);
}

static void blocking_pop(struct call *call, bool highest)
{
    struct key key;
    if (waiters_find_or_block(call, ENTRY_ZSET, &key)) {
        reply_array(call->out, 3);
        call_reply_slice(call, key.name);
        pop_one(call, &key, highest);
    }
}

static void cmd_bzpopmin(struct call *call)
{
    blocking_pop(call, false);
}

static void cmd_bzpopmax(struct call *call)
{
    blocking_pop(call, true);
}

/* clang-format off */
const struct command_family zset_commands = {"sorted-set", (const struct command_row[]){
    {"zadd", cmd_zadd, -4, CMD_GROW | CMD_FAST, ONE_KEY,
     "key [NX|XX] [GT|LT] [CH] [INCR] <score member>...",
     "O(log n) per member", "Add members to a sorted set, or change their scores"},
    {"zincrby", cmd_zincrby, 4, CMD_GROW | CMD_FAST, ONE_KEY, "key amount member",
     "O(log n)", "Increment a member's score"},
    {"zrem", cmd_zrem, -3, CMD_WRITE | CMD_TAKES | CMD_FAST, ONE_KEY, "key member...",
     "O(log n) per member", "Remove members from a sorted set"},
    {"zcard", cmd_zcard, 2, CMD_READ | CMD_FAST, ONE_KEY, "key",
     "O(1)", "Return the number of members in a sorted set"},
    {"zscore", cmd_zmscore, 3, CMD_READ | CMD_FAST, ONE_KEY, "key member",
     "O(1)", "Return a member's score"},
    {"zmscore", cmd_zmscore, -3, CMD_READ | CMD_FAST, ONE_KEY, "key member...",
     "O(1) per member", "Return the scores of several members"},
    {"zrank", cmd_zrank, -3, CMD_READ | CMD_FAST, ONE_KEY, "key member [WITHSCORE]",
     "O(log n)", "Return a member's rank, counted from the lowest score"},
    {"zrevrank", cmd_zrevrank, -3, CMD_READ | CMD_FAST, ONE_KEY, "key member [WITHSCORE]",
     "O(log n)", "Return a member's rank, counted from the highest score"},
    {"zpopmin", cmd_zpopmin, -2, CMD_WRITE | CMD_TAKES | CMD_FAST, ONE_KEY, "key [count]",
     "O(m log n)", "Remove and return the members with the lowest scores", .is_plain_pop = true},
    {"zpopmax", cmd_zpopmax, -2, CMD_WRITE | CMD_TAKES | CMD_FAST, ONE_KEY, "key [count]",
     "O(m log n)", "Remove and return the members with the highest scores", .is_plain_pop = true},
    {"bzpopmin", cmd_bzpopmin, -3, CMD_WRITE | CMD_TAKES | CMD_BLOCKING | CMD_FAST | CMD_NO_SCRIPT,
     {1, -2, 1, 0}, "key... timeout",
     "O(k + log n)", "Like ZPOPMIN on the first non-empty sorted set; block if all are empty",
     .is_plain_pop = true},
    {"bzpopmax", cmd_bzpopmax, -3, CMD_WRITE | CMD_TAKES | CMD_BLOCKING | CMD_FAST | CMD_NO_SCRIPT,
     {1, -2, 1, 0}, "key... timeout",
     "O(k + log n)", "Like ZPOPMAX on the first non-empty sorted set; block if all are empty",
     .is_plain_pop = true},
    {"zmpop", cmd_zmpop, -4, CMD_WRITE | CMD_TAKES, {.counted_at = 1},
     "numkeys key... <MIN|MAX> [COUNT count]",
     "O(k + m log n)", "Remove and return members from the first non-empty sorted set",
     .is_plain_pop = true},
    {"bzmpop", cmd_zmpop, -5, CMD_WRITE | CMD_TAKES | CMD_BLOCKING, {.counted_at = 2},
     "timeout numkeys key... <MIN|MAX> [COUNT count]",
     "O(k + m log n)", "Like ZMPOP, but block if all the sorted sets are empty",
     .is_plain_pop = true},
    {"zrandmember", cmd_zrandmember, -2, CMD_READ, ONE_KEY, "key [count [WITHSCORES]]",
     "O(m)", "Return random members; a negative count allows duplicates"},
    {"zscan", cmd_zscan, -3, CMD_READ, ONE_KEY, "key cursor [MATCH pattern] [COUNT count]",
     "O(count)", "Iterate over the members of a sorted set with a cursor"},
    {0},
}};
/* clang-format on */
