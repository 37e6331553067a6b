/* XGROUP and XINFO: managing a stream's consumer groups, and inspecting streams and groups. */
#include "server/commands/stream/stream.h"

/* The stream (argument 2) and the group (argument 3) that a subcommand acts on. */
struct target {
    struct key key;
    struct stream *stream;
    struct group *group;
};

/* Looks up the stream and the group, and leaves NULL for a missing one. If the key is missing and
 * `if_missing` is not NULL, fails with that error. */
static bool find_target(struct call *call, struct target *target, const char *if_missing)
{
    if (!stream_find_key(call, 2, &target->key, &target->stream))
        return false;
    target->group = target->stream && call->argc > 3
                        ? group_find(&target->stream->groups, call_arg(call, 3))
                        : NULL;
    return target->stream || !if_missing || call_fail(call, if_missing);
}

static bool find_group(struct call *call, struct target *target, const char *if_missing)
{
    if (!find_target(call, target, if_missing))
        return false;
    if (!target->group)
        reply_error(call->out, "NOGROUP No such consumer group '%.*s' for key name '%.*s'",
                    CALL_SHOW(call, 3), CALL_SHOW(call, 2));
    return target->group != NULL;
}

/* XGROUP */

static const char needs_key[] =
    "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to use "
    "the MKSTREAM option to create an empty stream automatically.";

/* Parses MKSTREAM and ENTRIESREAD. `may_create` is NULL for a subcommand that has no MKSTREAM. */
static bool parse_options(struct call *call, bool *may_create, int64_t *entries_read)
{
    *entries_read = GROUP_UNKNOWN;
    for (size_t at = 5; at < call->argc; at++) {
        if (may_create && call_arg_is(call, at, "mkstream"))
            *may_create = true;
        else if (at + 1 == call->argc || !call_arg_is(call, at, "entriesread"))
            return call_fail_subcommand(call);
        else if (!call_integer(call, ++at, entries_read) ||
                 !(*entries_read >= GROUP_UNKNOWN ||
                   call_fail(call, "ERR value for ENTRIESREAD must be positive or -1")))
            return false;
    }
    return true;
}

static bool parse_position(struct call *call, const struct stream *stream, struct stream_id *id)
{
    *id = stream ? stream->last_id : STREAM_ID_ZERO;
    return call_arg_is(call, 4, "$") || stream_arg_id(call, 4, id);
}

static void cmd_xgroup_create(struct call *call)
{
    struct target target;
    struct stream_id id;
    bool may_create = false;
    int64_t entries_read;
    if (!parse_options(call, &may_create, &entries_read) ||
        !find_target(call, &target, may_create ? NULL : needs_key) ||
        !(call->argc <= 8 || call_fail_subcommand(call)) ||
        !parse_position(call, target.stream, &id) ||
        !(!target.group || call_fail(call, "BUSYGROUP Consumer Group name already exists")))
        return;
    if (!target.stream) {
        db_put(&target.key, stream_new(target.key.name, call_cold(call)));
        target.stream = entry_box(*target.key.ref);
        call_changed(call, &target.key, 1);
    }
    group_add(&target.stream->groups, call_arg(call, 3), id,
              stream_limit_entries_read(target.stream, entries_read));
    call_changed_quietly(call, 1);
    reply_ok(call->out);
}

static void cmd_xgroup_setid(struct call *call)
{
    struct target target;
    struct stream_id id;
    int64_t entries_read;
    bool is_edge = call_arg_is(call, 4, "-") || call_arg_is(call, 4, "+");
    if (!parse_options(call, NULL, &entries_read) || !find_group(call, &target, needs_key) ||
        !(call->argc <= 7 || call_fail_subcommand(call)) ||
        !(is_edge ? stream_arg_bound(call, 4, false, &id)
                  : parse_position(call, target.stream, &id)))
        return;
    target.group->last_delivered = id;
    target.group->entries_read = stream_limit_entries_read(target.stream, entries_read);
    call_changed_quietly(call, 1);
    reply_ok(call->out);
}

static void cmd_xgroup_destroy(struct call *call)
{
    struct target target;
    if (!find_target(call, &target, needs_key))
        return;
    if (target.group) {
        /* The trash accepts only whole values, so wrap the group in a temporary stream. */
        struct entry *wrapper = stream_new(slice_of(""), NULL);
        group_move(&target.stream->groups, target.group,
                   &((struct stream *)entry_box(wrapper))->groups);
        trash_add_value(&call->engine->keyspace.trash, wrapper);
        call_changed(call, &target.key, 1);
    }
    reply_count(call->out, target.group != NULL);
}

static void cmd_xgroup_createconsumer(struct call *call)
{
    struct target target;
    if (!find_group(call, &target, needs_key))
        return;
    bool is_new = !consumer_find(target.group, call_arg(call, 4));
    if (is_new)
        stream_touch_consumer(call, target.key.name, target.group, call_arg(call, 4));
    reply_count(call->out, is_new);
}

static void cmd_xgroup_delconsumer(struct call *call)
{
    struct target target;
    if (!find_group(call, &target, needs_key))
        return;
    struct consumer *consumer = consumer_find(target.group, call_arg(call, 4));
    size_t pending = consumer ? consumer->pending.weight : 0;
    if (consumer) {
        consumer_delete(target.group, consumer);
        call_changed_quietly(call, 1 + pending);
    }
    reply_count(call->out, pending);
}

/* XINFO */

static const char no_such_key[] = "ERR no such key";

static void count_field(struct call *call, const char *name, size_t count)
{
    reply_string(call->out, name);
    reply_count(call->out, count);
}

static void id_field(struct call *call, const char *name, struct stream_id id)
{
    reply_string(call->out, name);
    stream_reply_id(call, id);
}

static void number_field(struct call *call, const char *name, bool is_known, int64_t number)
{
    reply_string(call->out, name);
    if (is_known)
        reply_integer(call->out, number);
    else
        reply_null(call->out);
}

/* Starts a map of `fields` fields, and writes the first one, "name". */
static void reply_named(struct call *call, size_t fields, struct slice name)
{
    reply_map(call->out, fields);
    reply_string(call->out, "name");
    call_reply_slice(call, name);
}

/* Writes three map fields: last-delivered-id, entries-read and lag. */
static void progress_fields(struct call *call, const struct stream *stream,
                            const struct group *group)
{
    int64_t lag;
    bool has_lag = stream_lag(stream, group, &lag);
    id_field(call, "last-delivered-id", group->last_delivered);
    number_field(call, "entries-read", group->entries_read != GROUP_UNKNOWN, group->entries_read);
    number_field(call, "lag", has_lag, lag);
}

/* Writes two map fields: pel-count, and pending with up to `most` entries. */
static void pending_fields(struct call *call, const struct tree *all, bool with_consumer,
                           size_t most)
{
    size_t left = MIN(all->weight, most);
    count_field(call, "pel-count", all->weight);
    reply_string(call->out, "pending");
    reply_array(call->out, left);
    TREE_EACH (pending, all, const struct pending) {
        if (left-- == 0)
            break;
        reply_array(call->out, with_consumer ? 4 : 3);
        stream_reply_id(call, pending->id);
        if (with_consumer)
            call_reply_slice(call, pending->consumer->name);
        reply_integer(call->out, pending->delivered_ms);
        reply_integer(call->out, (int64_t)pending->deliveries);
    }
}

static void full_fields(struct call *call, struct stream *stream, size_t most)
{
    reply_string(call->out, "entries");
    stream_reply_range(call, stream, stream_from(STREAM_ID_ZERO, true), most);
    reply_string(call->out, "groups");
    reply_array(call->out, stream->groups.weight);
    TREE_EACH (group, &stream->groups, const struct group) {
        reply_named(call, 7, group->name);
        progress_fields(call, stream, group);
        pending_fields(call, &group->pending, true, most);
        reply_string(call->out, "consumers");
        reply_array(call->out, group->consumers.weight);
        TREE_EACH (consumer, &group->consumers, const struct consumer) {
            reply_named(call, 5, consumer->name);
            number_field(call, "seen-time", true, consumer->seen_ms);
            number_field(call, "active-time", true, consumer->active_ms);
            pending_fields(call, &consumer->pending, false, most);
        }
    }
}

static void edge_field(struct call *call, struct stream *stream, bool first)
{
    struct stream_reader reader;
    reply_string(call->out, first ? "first-entry" : "last-entry");
    stream_read(stream, stream_from(first ? STREAM_ID_ZERO : STREAM_ID_MAX, first), &reader);
    if (stream_next(&reader))
        stream_reply_entry(call, &reader);
    else if (call_check_read(call, reader.fault))
        reply_null(call->out);
}

static void cmd_xinfo_stream(struct call *call)
{
    struct target target;
    bool full = call_arg_is(call, 3, "full"),
         counted = call->argc == 6 && call_arg_is(call, 4, "count");
    int64_t most = -1;
    if (!find_target(call, &target, no_such_key) ||
        !(call->argc == 3 || (full && (call->argc == 4 || counted)) ||
          call_fail_subcommand(call)) ||
        (counted && !call_integer(call, 5, &most)))
        return;
    struct stream *stream = target.stream;
    reply_map(call->out, full ? 9 : 10);
    count_field(call, "length", stream_length(stream));
    count_field(call, "radix-tree-keys", stream->node_count);
    count_field(call, "radix-tree-nodes", stream->nodes.nodes);
    id_field(call, "last-generated-id", stream->last_id);
    id_field(call, "max-deleted-entry-id", stream->max_deleted);
    number_field(call, "entries-added", true, (int64_t)stream->entries_added);
    id_field(call, "recorded-first-entry-id", stream->first_id);
    if (full) {
        full_fields(call, stream, most < 0 ? 10 : most == 0 ? SIZE_MAX : (size_t)most);
        return;
    }
    count_field(call, "groups", stream->groups.weight);
    edge_field(call, stream, true);
    edge_field(call, stream, false);
}

static void cmd_xinfo_groups(struct call *call)
{
    struct target target;
    if (!find_target(call, &target, no_such_key))
        return;
    reply_array(call->out, target.stream->groups.weight);
    TREE_EACH (group, &target.stream->groups, const struct group) {
        reply_named(call, 6, group->name);
        count_field(call, "consumers", group->consumers.weight);
        count_field(call, "pending", group->pending.weight);
        progress_fields(call, target.stream, group);
    }
}

static void cmd_xinfo_consumers(struct call *call)
{
    struct target target;
    if (!find_group(call, &target, no_such_key))
        return;
    reply_array(call->out, target.group->consumers.weight);
    TREE_EACH (consumer, &target.group->consumers, const struct consumer) {
        reply_named(call, 4, consumer->name);
        count_field(call, "pending", consumer->pending.weight);
        number_field(call, "idle", true, stream_ms_since(call, consumer->seen_ms));
        number_field(call, "inactive", true,
                     consumer->active_ms == CONSUMER_NEVER_ACTIVE
                         ? -1
                         : stream_ms_since(call, consumer->active_ms));
    }
}

/* clang-format off */
const struct command_family stream_groups_commands = {"stream", (const struct command_row[]){
    {"xgroup", NULL, -2, 0, NO_KEYS, "", "", "Manage a stream's consumer groups"},
    {"xgroup|create", cmd_xgroup_create, -5, CMD_GROW, SECOND_KEY,
     "key group id [MKSTREAM] [ENTRIESREAD count]",
     "O(log groups)", "Create a consumer group that reads entries after an ID; $ is the last ID"},
    {"xgroup|setid", cmd_xgroup_setid, -5, CMD_WRITE, SECOND_KEY,
     "key group id [ENTRIESREAD count]",
     "O(log groups)", "Set a consumer group's last delivered ID"},
    {"xgroup|destroy", cmd_xgroup_destroy, 4, CMD_WRITE, SECOND_KEY, "key group",
     "O(log groups)", "Delete a consumer group"},
    {"xgroup|createconsumer", cmd_xgroup_createconsumer, 5, CMD_GROW, SECOND_KEY,
     "key group consumer", "O(log consumers)", "Add a consumer to a group"},
    {"xgroup|delconsumer", cmd_xgroup_delconsumer, 5, CMD_WRITE, SECOND_KEY, "key group consumer",
     "O(log n) per pending entry", "Remove a consumer from a group, and drop its pending entries"},
    HELP_ROW("xgroup"),
    {"xinfo", NULL, -2, 0, NO_KEYS, "", "", "Inspect a stream and its consumer groups"},
    {"xinfo|stream", cmd_xinfo_stream, -3, CMD_READ, SECOND_KEY, "key [FULL [COUNT count]]",
     "O(log n); with FULL, the size of the reply",
     "Return a stream's length, counters, and first and last entries"},
    {"xinfo|groups", cmd_xinfo_groups, 3, CMD_READ, SECOND_KEY, "key",
     "O(groups)", "Return a stream's consumer groups and how far each has read"},
    {"xinfo|consumers", cmd_xinfo_consumers, 4, CMD_READ, SECOND_KEY, "key group",
     "O(consumers)", "Return the consumers in a group"},
    HELP_ROW("xinfo"),
    {0},
}};
/* clang-format on */
