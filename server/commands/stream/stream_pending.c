/* XACK, XPENDING, XCLAIM and XAUTOCLAIM. These work on pending entries, which a consumer group has
 * delivered but which are not yet acknowledged. */
#include "core/base/number.h"
#include "server/commands/stream/stream.h"

/* XAUTOCLAIM examines at most COUNT times this many pending entries. */
enum { ATTEMPTS_PER_CLAIM = 10 };

static void cmd_xack(struct call *call)
{
    struct key key;
    struct stream *stream;
    struct stream_id id;
    if (!stream_find_key(call, 1, &key, &stream))
        return;
    struct group *group = stream ? group_find(&stream->groups, call_arg(call, 2)) : NULL;
    if (group && !(stream_check_ids(call, 4) && stream_arg_id(call, 3, &id)))
        return;
    size_t count = group && pending_delete(group, id);
    for (size_t at = 4; group && at < call->argc; at++)
        count += stream_arg_id(call, at, &id) && pending_delete(group, id);
    call_changed_quietly(call, count);
    reply_count(call->out, count);
}

/* XPENDING */

static void reply_summary(struct call *call, const struct group *group)
{
    reply_array(call->out, 4);
    reply_count(call->out, group->pending.weight);
    if (!group->pending.root) {
        reply_null(call->out);
        reply_null(call->out);
        reply_null_array(call->out);
        return;
    }
    struct tree_cursor cursor;
    stream_reply_id(call, ((struct pending *)tree_edge(&group->pending, false, &cursor)->item)->id);
    stream_reply_id(call, ((struct pending *)tree_edge(&group->pending, true, &cursor)->item)->id);
    size_t start = call->out->bytes.length, count = 0;
    TREE_EACH (consumer, &group->consumers, const struct consumer) {
        char digits[DECIMAL_SIZE];
        if (!consumer->pending.root)
            continue;
        reply_array(call->out, 2);
        call_reply_slice(call, consumer->name);
        call_reply_slice(call, number_format_integer((int64_t)consumer->pending.weight, digits));
        count++;
    }
    reply_wrap_array(call->out, start, count);
}

/* The arguments of XPENDING's extended form. */
struct listing {
    int64_t least_idle, most;
    struct stream_id from, to;
    size_t consumer_at; /* The consumer's argument index; argc or more if none was given. */
};

static bool parse_listing(struct call *call, struct listing *listing)
{
    size_t at = call_arg_is(call, 3, "idle") ? 5 : 3;
    *listing = (struct listing){.consumer_at = at + 3};
    return ((call->argc >= 6 && call->argc <= 9) || call_fail_syntax(call)) &&
           (at == 3 || (call_integer(call, 4, &listing->least_idle) &&
                        (call->argc >= 8 || call_fail_syntax(call)))) &&
           call_integer(call, at + 2, &listing->most) &&
           stream_arg_bound(call, at, false, &listing->from) &&
           stream_arg_bound(call, at + 1, true, &listing->to);
}

static void reply_listing(struct call *call, const struct tree *all, const struct listing *listing)
{
    struct tree_cursor cursor;
    size_t start = call->out->bytes.length;
    int64_t count = 0;
    for (const struct pending *pending = tree_item(pending_from(all, listing->from, &cursor));
         pending && count < listing->most && !stream_id_less(listing->to, pending->id);
         pending = tree_item(tree_step(&cursor, true))) {
        if (stream_ms_since(call, pending->delivered_ms) < listing->least_idle)
            continue;
        reply_array(call->out, 4);
        stream_reply_id(call, pending->id);
        call_reply_slice(call, pending->consumer->name);
        reply_integer(call->out, stream_ms_since(call, pending->delivered_ms));
        reply_integer(call->out, (int64_t)pending->deliveries);
        count++;
    }
    reply_wrap_array(call->out, start, (size_t)count);
}

static void cmd_xpending(struct call *call)
{
    struct listing listing;
    struct stream *stream;
    struct group *group;
    bool is_summary = call->argc == 3;
    if ((!is_summary && !parse_listing(call, &listing)) ||
        !stream_find_group(call, &stream, &group))
        return;
    if (is_summary) {
        reply_summary(call, group);
    } else if (listing.consumer_at >= call->argc) {
        reply_listing(call, &group->pending, &listing);
    } else {
        const struct consumer *consumer = consumer_find(group, call_arg(call, listing.consumer_at));
        reply_listing(call, consumer ? &consumer->pending : &(struct tree){0}, &listing);
    }
}

/* XCLAIM and XAUTOCLAIM. Arguments 1 to 4 are the key, the group, the consumer and the minimum idle
 * time. */

struct claim {
    struct call *call;
    struct stream *stream;
    struct group *group;
    int64_t least_idle, delivered_ms;
    int64_t deliveries; /* RETRYCOUNT, or negative to increment the count as usual. */
    bool force, just_id;
    struct stream_id last_id;
    struct rehearsal rehearsal;
};

enum outcome { SKIPPED, CLAIMED, WAS_DELETED };

static struct consumer *touch_claimer(const struct claim *claim)
{
    struct call *call = claim->call;
    return stream_touch_consumer(call, call_arg(call, 1), claim->group, call_arg(call, 3));
}

static bool is_idle_enough(const struct claim *claim, const struct pending *pending)
{
    return stream_ms_since(claim->call, pending->delivered_ms) >= claim->least_idle;
}

/* Rehearses claim_one(): see stream.h. For a pending entry, sets *outcome to what claim_one() will
 * return. Returns false if the call has failed. */
static bool rehearse_claim(struct claim *claim, struct stream_id id, enum outcome *outcome)
{
    struct stream_reader reader;
    const struct pending *pending = pending_find(claim->group, id);
    if (!pending && !claim->force)
        return true;
    *outcome = !stream_find(claim->stream, id, &reader)     ? WAS_DELETED
               : pending && !is_idle_enough(claim, pending) ? SKIPPED
                                                            : CLAIMED;
    return *outcome == CLAIMED ? stream_rehearse(&claim->rehearsal, &reader)
                               : call_check_read(claim->call, reader.fault);
}

/* Tries to claim one entry, and adds it to the reply if that succeeds. A pending entry whose stream
 * entry has been deleted is removed from the group. */
static enum outcome claim_one(struct claim *claim, struct stream_id id)
{
    struct call *call = claim->call;
    struct stream_reader reader;
    struct pending *pending = pending_find(claim->group, id);
    if (!pending && !claim->force)
        return SKIPPED;
    if (!stream_find(claim->stream, id, &reader)) {
        if (!pending)
            return SKIPPED;
        stream_record_pending(call, call_arg(call, 1), claim->group, call_arg(call, 3), pending);
        call_changed_quietly(call, pending_delete(claim->group, id));
        return WAS_DELETED;
    }
    if (pending && !is_idle_enough(claim, pending))
        return SKIPPED;
    pending = pending ? pending : pending_ensure(claim->group, id);
    stream_assign_pending(call, call_arg(call, 1), claim->group, touch_claimer(claim), pending,
                          claim->delivered_ms);
    pending->deliveries =
        claim->deliveries >= 0
            ? (uint64_t)claim->deliveries
            : pending->deliveries + (!claim->just_id && pending->deliveries < INT64_MAX);
    if (claim->just_id)
        stream_reply_id(call, id);
    else
        stream_reply_entry(call, &reader);
    stream_record_pending(call, call_arg(call, 1), claim->group, call_arg(call, 3), pending);
    call_changed_quietly(call, 1);
    return CLAIMED;
}

/* Parses an integer argument. `what` names the argument and its command in the error message. */
static bool parse_number(struct call *call, size_t at, const char *what, int64_t *number)
{
    if (number_parse_integer(call_arg(call, at), number))
        return true;
    reply_error(call->out, "ERR Invalid %s", what);
    return false;
}

/* Parses the XCLAIM option at *at, and moves *at to the option's last argument. */
static bool parse_claim_option(struct claim *claim, size_t *at)
{
    struct call *call = claim->call;
    bool has_value = *at + 1 < call->argc;
    if (call_arg_is(call, *at, "force"))
        return claim->force = true;
    if (call_arg_is(call, *at, "justid"))
        return claim->just_id = true;
    if (has_value && call_arg_is(call, *at, "time"))
        return parse_number(call, ++*at, "TIME option argument for XCLAIM", &claim->delivered_ms);
    if (has_value && call_arg_is(call, *at, "retrycount"))
        return parse_number(call, ++*at, "RETRYCOUNT option argument for XCLAIM",
                            &claim->deliveries);
    if (has_value && call_arg_is(call, *at, "lastid"))
        return stream_arg_id(call, ++*at, &claim->last_id);
    if (!has_value || !call_arg_is(call, *at, "idle")) {
        reply_error(call->out, "ERR Unrecognized XCLAIM option '%.*s'", CALL_SHOW(call, *at));
        return false;
    }
    int64_t idle = 0;
    bool valid = parse_number(call, ++*at, "IDLE option argument for XCLAIM", &idle);
    claim->delivered_ms = call->now - MAX(idle, 0);
    return valid;
}

static void cmd_xclaim(struct call *call)
{
    struct claim claim = {call, .delivered_ms = call->now, .deliveries = -1, .rehearsal = {call}};
    struct stream_id id;
    size_t end_of_ids = 5, start = call->out->bytes.length, count = 0;
    if (!stream_find_group(call, &claim.stream, &claim.group) ||
        !parse_number(call, 4, "min-idle-time argument for XCLAIM", &claim.least_idle))
        return;
    while (end_of_ids < call->argc && stream_id_parse(call_arg(call, end_of_ids), 0, &id))
        end_of_ids++;
    for (size_t at = end_of_ids; at < call->argc; at++)
        if (!parse_claim_option(&claim, &at))
            return;
    bool rehearses = stream_needs_rehearsal(call, claim.stream, end_of_ids - 5);
    for (size_t at = 5; rehearses && at < end_of_ids; at++)
        if (stream_arg_id(call, at, &id) && !rehearse_claim(&claim, id, &(enum outcome){SKIPPED}))
            return;
    if (claim.delivered_ms < 0 || claim.delivered_ms > call->now)
        claim.delivered_ms = call->now;
    if (stream_id_less(claim.group->last_delivered, claim.last_id)) {
        claim.group->last_delivered = claim.last_id;
        stream_record_group(call, call_arg(call, 1), claim.group);
        call_changed_quietly(call, 1);
    }
    /* A replay must not create the consumer here. The XCLAIM that journals the removal of a deleted
     * entry has to name a consumer, although it assigns nothing to it. */
    if (!call->session->owner->is_replay)
        touch_claimer(&claim);
    for (size_t at = 5; at < end_of_ids; at++)
        count += stream_arg_id(call, at, &id) && claim_one(&claim, id) == CLAIMED;
    reply_wrap_array(call->out, start, count);
}

static bool parse_autoclaim(struct claim *claim, struct stream_id *from, int64_t *most)
{
    static const char bad_count[] = "ERR COUNT must be > 0";
    struct call *call = claim->call;
    if (!parse_number(call, 4, "min-idle-time argument for XAUTOCLAIM", &claim->least_idle) ||
        !stream_arg_bound(call, 5, false, from))
        return false;
    for (size_t at = 6; at < call->argc; at++) {
        if (at + 1 < call->argc && call_arg_is(call, at, "count")) {
            if (!call_integer_from(call, ++at, 1, bad_count, most) ||
                !(*most <= INT64_MAX / 16 || call_fail(call, bad_count)))
                return false;
        } else if (!(claim->just_id = call_arg_is(call, at, "justid"))) {
            return call_fail_syntax(call);
        }
    }
    return true;
}

static bool rehearse_autoclaim(struct claim *claim, struct stream_id from, int64_t left)
{
    struct tree_cursor cursor;
    struct pending *next = tree_item(pending_from(&claim->group->pending, from, &cursor));
    for (int64_t attempts = left * ATTEMPTS_PER_CLAIM; next && left > 0 && attempts > 0;
         attempts--, next = tree_item(tree_step(&cursor, true))) {
        enum outcome outcome = SKIPPED;
        if (!rehearse_claim(claim, next->id, &outcome))
            return false;
        left -= outcome != SKIPPED;
    }
    return true;
}

static void cmd_xautoclaim(struct call *call)
{
    struct claim claim = {call, .delivered_ms = call->now, .deliveries = -1, .rehearsal = {call}};
    struct stream_id id;
    int64_t left = 100;
    if (!parse_autoclaim(&claim, &id, &left) ||
        !stream_find_group(call, &claim.stream, &claim.group) ||
        (stream_needs_rehearsal(call, claim.stream, (size_t)left) &&
         !rehearse_autoclaim(&claim, id, left)))
        return;
    touch_claimer(&claim);
    /* The cursor comes first in the reply but is known last, so collect the entries in a buffer. */
    struct reply *out = call->out, claimed = {.resp3 = out->resp3};
    struct buffer deleted = {0};
    size_t count = 0;
    struct tree_cursor cursor;
    struct pending *next = tree_item(pending_from(&claim.group->pending, id, &cursor));
    call->out = &claimed;
    for (int64_t attempts = left * ATTEMPTS_PER_CLAIM; next && left > 0 && attempts > 0;
         attempts--) {
        enum outcome outcome = claim_one(&claim, id = next->id);
        count += outcome == CLAIMED;
        left -= outcome != SKIPPED;
        if (outcome == WAS_DELETED)
            buffer_append(&deleted, &id, sizeof id);
        next = tree_item(outcome == WAS_DELETED ? pending_from(&claim.group->pending, id, &cursor)
                                                : tree_step(&cursor, true));
    }
    call->out = out;
    reply_array(out, 3);
    stream_reply_id(call, next ? next->id : STREAM_ID_ZERO);
    reply_array(out, count);
    buffer_append(&out->bytes, claimed.bytes.data, claimed.bytes.length);
    reply_array(out, deleted.length / sizeof id);
    for (size_t i = 0; i < deleted.length / sizeof id; i++)
        stream_reply_id(call, ((struct stream_id *)(void *)deleted.data)[i]);
    buffer_free(&claimed.bytes);
    buffer_free(&deleted);
}

/* clang-format off */
const struct command_family stream_pending_commands = {"stream", (const struct command_row[]){
    {"xack", cmd_xack, -4, CMD_WRITE | CMD_TAKES | CMD_FAST, ONE_KEY, "key group id...",
     "O(log n) per entry",
     "Acknowledge entries, which removes them from the group's pending entries"},
    {"xpending", cmd_xpending, -3, CMD_READ, ONE_KEY,
     "key group [[IDLE milliseconds] from to count [consumer]]",
     "O(log n + entries examined), or O(consumers) for the summary",
     "Return the entries that have been delivered but not yet acknowledged"},
    {"xclaim", cmd_xclaim, -6, CMD_WRITE | CMD_TAKES | CMD_FAST, ONE_KEY,
     "key group consumer min-idle-time id... [IDLE milliseconds] [TIME unix-time-milliseconds] "
     "[RETRYCOUNT count] [FORCE] [JUSTID] [LASTID id]", "O(log n) per entry",
     "Take over pending entries that have been idle for at least min-idle-time"},
    {"xautoclaim", cmd_xautoclaim, -6, CMD_WRITE | CMD_TAKES | CMD_FAST, ONE_KEY,
     "key group consumer min-idle-time from [COUNT count] [JUSTID]",
     "O(count log n)", "Like XCLAIM, but scan the pending entries starting at an ID"},
    {0},
}};
/* clang-format on */
