/* XREAD and XREADGROUP: reading from one or more streams, blocking and non-blocking. */
#include "core/base/mem.h"
#include "server/commands/stream/stream.h"
#include "server/engine/waiting/waiters.h"

/* One of the streams that the command reads. */
struct source {
    struct stream *stream; /* NULL for a missing key. */
    struct group *group;
    struct stream_id after; /* Read after this ID. For a group, STREAM_ID_MAX stands for ">". */
    char after_text[STREAM_ID_TEXT_SIZE]; /* `after` as text, for block(). */
};

struct read {
    struct call *call;
    struct wait_terms terms; /* terms.hint is the argument index of the group's name, or 0. */
    bool for_group, may_wait, no_ack;
    int64_t most;       /* COUNT: the maximum number of entries from each stream. */
    int64_t least_idle; /* CLAIM's minimum idle time, or -1 without CLAIM. */
    struct rehearsal rehearsal;
};

static bool parse_timeout(struct read *read, size_t at)
{
    struct call *call = read->call;
    if (!call->session->owner->wake && !call->session->owner->is_replay) {
        reply_error(call->out, "ERR %.*s command is not allowed with BLOCK option from scripts",
                    CALL_SHOW(call, 0));
        return false;
    }
    read->may_wait = true;
    return call_timeout_ms(call, at, &read->terms.timeout_ms);
}

static bool check_for_group(struct read *read, const char *option)
{
    if (!read->for_group)
        reply_error(read->call->out,
                    "ERR The %s option is only supported by XREADGROUP. You called XREAD instead.",
                    option);
    return read->for_group;
}

/* Parses the option at *at, and moves *at to the option's last argument. */
static bool parse_option(struct read *read, size_t *at)
{
    struct call *call = read->call;
    size_t left = call->argc - *at - 1;
    if (left > 0 && call_arg_is(call, *at, "streams")) {
        read->terms.first_key = *at + 1;
        read->terms.key_count = left / 2;
        if (left % 2 != 0)
            reply_error(call->out,
                        "ERR Unbalanced '%s' list of streams: for each stream key an ID%s must be "
                        "specified.",
                        call->command->row->name, read->for_group ? " or '>'" : ", '+', or '$'");
        return left % 2 == 0;
    }
    if (left > 0 && call_arg_is(call, *at, "count"))
        return call_integer(call, ++*at, &read->most);
    if (left > 0 && call_arg_is(call, *at, "block"))
        return parse_timeout(read, ++*at);
    if (left > 0 && call_arg_is(call, *at, "claim"))
        return check_for_group(read, "CLAIM") &&
               call_integer_from(call, ++*at, INT64_MIN,
                                 "ERR min-idle-time is not an integer or out of range",
                                 &read->least_idle) &&
               (read->least_idle >= 0 ||
                call_fail(call, "ERR min-idle-time must be a positive integer"));
    if (left > 1 && call_arg_is(call, *at, "group")) {
        read->terms.hint = (*at += 2) - 1;
        return check_for_group(read, "GROUP");
    }
    read->no_ack = call_arg_is(call, *at, "noack");
    return read->no_ack ? check_for_group(read, "NOACK") : call_fail_syntax(call);
}

static bool parse_options(struct read *read)
{
    struct call *call = read->call;
    for (size_t at = 1; at < call->argc && !read->terms.first_key; at++)
        if (!parse_option(read, &at))
            return false;
    if (read->most <= 0)
        read->most = INT64_MAX;
    return (read->terms.first_key || call_fail_syntax(call)) &&
           (read->terms.hint || !read->for_group ||
            call_fail(call, "ERR Missing GROUP option for XREADGROUP"));
}

/* Resolves a special ID. "$" reads what comes after the stream's last ID, and "+" reads from its
 * last entry on. */
static bool parse_special_id(struct read *read, char edge, struct source *source)
{
    if (read->for_group) {
        reply_error(
            read->call->out,
            "ERR The %c ID is meaningless in the context of XREADGROUP: you want to read the "
            "history of this consumer by specifying a proper ID, or use the > ID to get new "
            "messages. The %c ID would just return an empty result set.",
            edge, edge);
        return false;
    }
    if (source->stream && edge == '$') {
        source->after = source->stream->last_id;
    } else if (source->stream && stream_length(source->stream) > 0) {
        if (!call_check_read(read->call, stream_edge_id(source->stream, true, &source->after)))
            return false;
        stream_id_step(&source->after, false);
    }
    return true;
}

static bool find_source(struct read *read, size_t key_at, struct source *source)
{
    struct call *call = read->call;
    struct key key;
    *source = (struct source){0};
    if (!stream_find_key(call, key_at, &key, &source->stream))
        return false;
    if (read->for_group && source->stream)
        source->group = group_find(&source->stream->groups, call_arg(call, read->terms.hint));
    if (read->for_group && !source->group)
        return stream_fail_group(call, key_at, read->terms.hint,
                                 " in XREADGROUP with GROUP option");
    size_t id_at = key_at + read->terms.key_count;
    if (call_arg_is(call, id_at, "$") || call_arg_is(call, id_at, "+"))
        return parse_special_id(read, call->argv[id_at].data[0], source);
    if (!call_arg_is(call, id_at, ">"))
        return stream_arg_id(call, id_at, &source->after);
    source->after = STREAM_ID_MAX;
    return read->for_group ||
           call_fail(call, "ERR The > ID can be specified only when calling XREADGROUP using the "
                           "GROUP <group> <consumer> option.");
}

/* Positions `reader` at the first new entry: the one after the group's last delivered ID, or after
 * the client's ID. Returns false if there is none or it cannot be read. */
static bool read_first_new(const struct source *source, struct stream_reader *reader)
{
    struct stream_id id = source->group ? source->group->last_delivered : source->after;
    reader->fault = NULL;
    if (!source->stream || !stream_id_less(id, source->stream->last_id) ||
        !stream_id_step(&id, true))
        return false;
    struct stream_range range = stream_from(id, true);
    range.fetches = source->group != NULL;
    stream_read(source->stream, range, reader);
    return stream_next(reader);
}

/* Replies with one entry. With CLAIM, adds its idle time and its number of earlier deliveries. */
static void reply_entry(struct read *read, struct stream_reader *reader, int64_t idle_ms,
                        uint64_t deliveries)
{
    struct call *call = read->call;
    if (read->least_idle < 0) {
        stream_reply_entry(call, reader);
        return;
    }
    reply_array(call->out, 4);
    stream_reply_id_and_fields(call, reader);
    reply_integer(call->out, idle_ms);
    reply_integer(call->out, (int64_t)deliveries);
}

static void deliver(struct read *read, struct slice key, struct source *source,
                    struct consumer *consumer, struct stream_id id)
{
    stream_deliver(source->stream, source->group, id);
    if (read->no_ack)
        return;
    struct pending *pending = pending_ensure(source->group, id);
    stream_assign_pending(read->call, key, source->group, consumer, pending, read->call->now);
    pending->deliveries = 1;
    stream_record_pending(read->call, key, source->group, consumer->name, pending);
}

/* Replies with up to `most` new entries, and delivers them to `consumer` unless that is NULL.
 * Returns the number of entries. */
static size_t reply_new_entries(struct read *read, struct slice key, struct source *source,
                                struct consumer *consumer, size_t most)
{
    struct stream_reader reader;
    size_t count = 0;
    if (most == 0)
        return 0;
    for (bool has_one = read_first_new(source, &reader); has_one;
         has_one = ++count < most && (consumer || !read->call->out->is_truncated) &&
                   stream_next(&reader)) {
        reply_entry(read, &reader, 0, 0);
        if (consumer)
            deliver(read, key, source, consumer, reader.entry.id);
    }
    if (!consumer)
        call_check_read(read->call, reader.fault);
    if (consumer && count > 0) {
        stream_record_group(read->call, key, source->group);
        call_changed_quietly(read->call, count);
    }
    return count;
}

/* Appends to `idle` pointers to the pending entries that CLAIM may take, longest idle first. If an
 * entry has not yet been idle long enough, sets read->terms.retry_ms so that a blocked read runs
 * again once it has. */
static const struct read_fault *find_idle(struct read *read, const struct source *source,
                                          struct buffer *idle)
{
    struct tree_cursor cursor;
    struct stream_reader reader;
    struct pending *pending = tree_item(pending_oldest(source->group, &cursor));
    for (size_t found = 0; pending && found < (size_t)read->most;) {
        int64_t left_ms = read->least_idle - stream_ms_since(read->call, pending->delivered_ms);
        if (left_ms > 0) {
            read->terms.retry_ms =
                read->terms.retry_ms ? MIN(read->terms.retry_ms, left_ms) : left_ms;
            return NULL;
        }
        if (stream_find(source->stream, pending->id, &reader)) {
            buffer_append(idle, &pending, sizeof pending);
            found++;
            pending = tree_item(tree_step(&cursor, true));
            continue;
        }
        if (reader.fault)
            return reader.fault;
        /* The stream entry has been deleted. Take it out of the index by delivery time, so that
         * later reads need not skip it again. */
        const struct tree *order = &source->group->by_time;
        pending_remove_from_time_index(source->group, pending);
        if (found == order->weight)
            return NULL;
        tree_seek(order, found, &cursor);
        pending = tree_slot(&cursor)->item;
    }
    return NULL;
}

static size_t reply_claimed(struct read *read, struct slice key, const struct source *source,
                            struct consumer *consumer)
{
    struct call *call = read->call;
    /* Gather the entries first, because claiming them changes their order. */
    struct buffer idle = {0};
    find_idle(read, source, &idle);
    size_t count = idle.length / sizeof(struct pending *);
    for (size_t i = 0; i < count; i++) {
        struct pending *pending = ((struct pending **)(void *)idle.data)[i];
        struct stream_reader reader;
        stream_find(source->stream, pending->id, &reader);
        reply_entry(read, &reader, stream_ms_since(call, pending->delivered_ms),
                    pending->deliveries);
        stream_assign_pending(call, key, source->group, consumer, pending, call->now);
        pending->deliveries += pending->deliveries < INT64_MAX;
        stream_record_pending(call, key, source->group, consumer->name, pending);
    }
    call_changed_quietly(call, count);
    buffer_free(&idle);
    return count;
}

/* Replies with the consumer's own pending entries after the given ID, and returns their number.
 * Each one that is still in the stream counts as delivered once more. */
static size_t reply_history(struct read *read, struct slice key, const struct source *source,
                            struct consumer *consumer)
{
    struct call *call = read->call;
    struct stream_id from = source->after;
    struct tree_cursor cursor;
    struct stream_reader reader;
    size_t count = 0;
    stream_id_step(&from, true);
    for (struct pending *pending = tree_item(pending_from(&consumer->pending, from, &cursor));
         pending && count < (size_t)read->most;
         pending = tree_item(tree_step(&cursor, true)), count++) {
        if (!stream_find(source->stream, pending->id, &reader)) {
            if (reader.fault)
                break;
            reply_array(call->out, 2);
            stream_reply_id(call, pending->id);
            reply_null_array(call->out);
            continue;
        }
        stream_reply_entry(call, &reader);
        pending_set_time(source->group, pending, call->now);
        pending->deliveries += pending->deliveries < INT64_MAX;
        stream_record_pending(call, key, source->group, consumer->name, pending);
        call_changed_quietly(call, 1);
    }
    return count;
}

static bool rehearse_pending(struct read *read, const struct source *source,
                             const struct pending *pending)
{
    struct stream_reader reader;
    return stream_find(source->stream, pending->id, &reader)
               ? stream_rehearse(&read->rehearsal, &reader)
               : call_check_read(read->call, reader.fault);
}

static bool rehearse_new_entries(struct read *read, const struct source *source)
{
    struct buffer idle = {0};
    bool can_go_on =
        read->least_idle < 0 || call_check_read(read->call, find_idle(read, source, &idle));
    size_t claimed = idle.length / sizeof(struct pending *), left = (size_t)read->most - claimed;
    for (size_t i = 0; can_go_on && i < claimed; i++)
        can_go_on = rehearse_pending(read, source, ((struct pending **)(void *)idle.data)[i]);
    buffer_free(&idle);
    struct stream_reader reader = {0};
    if (can_go_on && left > 0 && read_first_new(source, &reader))
        while ((can_go_on = stream_rehearse(&read->rehearsal, &reader)) && --left > 0 &&
               stream_next(&reader))
            continue;
    return can_go_on && call_check_read(read->call, reader.fault);
}

static bool rehearse_history(struct read *read, const struct source *source)
{
    struct consumer *consumer =
        consumer_find(source->group, call_arg(read->call, read->terms.hint + 1));
    struct stream_id from = source->after;
    struct tree_cursor cursor;
    size_t left = (size_t)read->most;
    stream_id_step(&from, true);
    for (const struct pending *pending =
             consumer ? tree_item(pending_from(&consumer->pending, from, &cursor)) : NULL;
         pending && left > 0; pending = tree_item(tree_step(&cursor, true)), left--)
        if (!rehearse_pending(read, source, pending))
            return false;
    return true;
}

/* Rehearses a group's read from one of `source_count` streams: see stream.h. Returns false if the
 * call has failed. A command that names a stream twice may read beyond the fetched nodes. If it
 * meets an unreadable entry there, it stops and leaves that entry for the next command. */
static bool rehearse(struct read *read, const struct source *source, size_t source_count)
{
    size_t most = MIN((size_t)read->most, stream_length(source->stream));
    if (!stream_needs_rehearsal(read->call, source->stream, most * source_count))
        return true;
    return stream_id_equal(source->after, STREAM_ID_MAX) ? rehearse_new_entries(read, source)
                                                         : rehearse_history(read, source);
}

/* Replies with one stream's key and entries. Returns false, and adds nothing to the reply, if there
 * are no entries. A read of a consumer's pending entries always gets a reply. */
static bool reply_source(struct read *read, struct slice key, struct source *source)
{
    struct call *call = read->call;
    struct consumer *consumer =
        source->group
            ? stream_touch_consumer(call, key, source->group, call_arg(call, read->terms.hint + 1))
            : NULL;
    bool is_history = consumer && !stream_id_equal(source->after, STREAM_ID_MAX);
    size_t before = call->out->bytes.length;
    if (!call->out->resp3)
        reply_array(call->out, 2);
    call_reply_slice(call, key);
    size_t start = call->out->bytes.length, count = 0;
    if (is_history) {
        count = reply_history(read, key, source, consumer);
    } else {
        if (consumer && read->least_idle >= 0)
            count = reply_claimed(read, key, source, consumer);
        count += reply_new_entries(read, key, source, consumer, (size_t)read->most - count);
    }
    if (count == 0 && !is_history) {
        call->out->bytes.length = before;
        return false;
    }
    reply_wrap_array(call->out, start, count);
    return true;
}

static bool holds_stream(const struct key *key, struct slice unused)
{
    (void)unused;
    return key->ref && (*key->ref)->type == ENTRY_STREAM;
}

/* Returns whether a blocked XREADGROUP should run again: either the group has new entries, or the
 * stream or group is gone and the client must get an error. */
static bool should_wake_group_reader(const struct key *key, struct slice name)
{
    const struct stream *stream = holds_stream(key, name) ? entry_box(*key->ref) : NULL;
    const struct group *group = stream ? group_find(&stream->groups, name) : NULL;
    return !group || stream_id_less(group->last_delivered, stream->last_id);
}

/* Blocks the client, or returns false where blocking is not allowed. A blocked XREAD is saved with
 * explicit IDs, because "$" must keep meaning the last ID at the time when it blocked. */
static bool block(struct read *read, struct source *sources)
{
    struct call *call = read->call;
    read->terms.seeks_retry = read->least_idle >= 0;
    read->terms.is_worth_waking = read->for_group ? should_wake_group_reader : holds_stream;
    if (read->for_group || call->woken_for)
        return waiters_block(call, &read->terms);
    struct request_arg *argv =
        memcpy(mem_alloc(call->argc * sizeof *argv), call->argv, call->argc * sizeof *argv);
    for (size_t i = 0; i < read->terms.key_count; i++) {
        struct slice id = stream_id_format(sources[i].after, sources[i].after_text);
        argv[call->argc - read->terms.key_count + i] = (struct request_arg){id.data, id.length};
    }
    struct wait_terms terms = read->terms;
    terms.again = &(struct request){call->argc, argv};
    bool blocked = waiters_block(call, &terms);
    mem_free(argv);
    return blocked;
}

static void answer(struct read *read, size_t first, size_t count, struct source *sources)
{
    struct call *call = read->call;
    size_t start = call->out->bytes.length, served = 0;
    for (size_t i = 0; i < count; i++)
        if (!find_source(read, first + i, &sources[i]))
            return;
    for (size_t i = 0; read->for_group && i < count; i++)
        if (!rehearse(read, &sources[i], count))
            return;
    for (size_t i = 0; i < count; i++)
        served += reply_source(read, call_arg(call, first + i), &sources[i]);
    if (served > 0)
        (call->out->resp3 ? reply_wrap_map : reply_wrap_array)(call->out, start, served);
    else if (call->fault || !read->may_wait || !block(read, sources))
        reply_null_array(call->out);
}

static void cmd_xread(struct call *call)
{
    struct read read = {call,
                        {.type = ENTRY_STREAM},
                        .for_group = call->command->row->flags & CMD_WRITE,
                        .least_idle = -1,
                        .rehearsal = {call}};
    if (!parse_options(&read))
        return;
    size_t first = read.terms.first_key, count = read.terms.key_count;
    struct source one, *sources = count == 1 ? &one : mem_alloc(count * sizeof *sources);
    answer(&read, first, count, sources);
    if (sources != &one)
        mem_free(sources);
}

/* clang-format off */
const struct command_family stream_read_commands = {"stream", (const struct command_row[]){
    {"xread", cmd_xread, -4, CMD_READ | CMD_BLOCKING, {.layout = KEYS_AFTER_STREAMS},
     "[COUNT count] [BLOCK milliseconds] STREAMS key... id...", "O(k log n + m)",
     "Return the entries after an ID in each stream; optionally block until there is one"},
    {"xreadgroup", cmd_xread, -7, CMD_WRITE | CMD_TAKES | CMD_BLOCKING,
     {.layout = KEYS_AFTER_STREAMS},
     "GROUP group consumer [COUNT count] [BLOCK milliseconds] [CLAIM min-idle-time] [NOACK] "
     "STREAMS key... id...", "O((k + m) log n)",
     "Read a consumer group's new entries, or reread a consumer's pending entries"},
    {0},
}};
/* clang-format on */
