#include "server/commands/stream_delete.h"

#include "core/base/number.h"

enum reference_policy stream_arg_policy(const struct call *call, size_t index)
{
    static const char *const words[] = {"keepref", "delref", "acked"};
    return (enum reference_policy)call_arg_among(call, index, words, COUNT_OF(words));
}

/* What the groups know of an entry */

static bool is_unread_somewhere(const struct stream *stream, struct stream_id id)
{
    TREE_EACH (group, &stream->groups, const struct group)
        if (stream_id_less(group->last_delivered, id))
            return true;
    return false;
}

static bool is_pending_somewhere(const struct stream *stream, struct stream_id id)
{
    TREE_EACH (group, &stream->groups, const struct group)
        if (pending_find(group, id))
            return true;
    return false;
}

/* False if the entry is not pending in that group. */
static bool acknowledge(struct call *call, struct group *group, struct stream_id id)
{
    char text[STREAM_ID_TEXT_SIZE];
    if (!pending_delete(group, id))
        return false;
    CALL_LOG(call, "XACK", call_arg(call, 1), group->name, stream_id_format(id, text));
    call_changed_quietly(call, 1);
    return true;
}

static void acknowledge_everywhere(struct call *call, struct stream *stream, struct stream_id id)
{
    TREE_EACH (group, &stream->groups, struct group)
        acknowledge(call, group, id);
}

static void log_deletion(struct call *call, struct stream_id id)
{
    char text[STREAM_ID_TEXT_SIZE];
    CALL_LOG(call, "XDEL", call_arg(call, 1), stream_id_format(id, text));
}

/* Trimming */

struct trimming {
    struct call *call;
    struct stream *stream;
    bool has_kept; /* An entry has stayed, so those that go from here on leave holes. */
    bool made_holes;
};

static enum trim_verdict drop_references(struct stream_id id, void *context)
{
    struct trimming *trimming = context;
    acknowledge_everywhere(trimming->call, trimming->stream, id);
    return TRIM_DELETE;
}

static enum trim_verdict await_references(struct stream_id id, void *context)
{
    struct trimming *trimming = context;
    if (is_unread_somewhere(trimming->stream, id))
        return TRIM_STOP;
    if (is_pending_somewhere(trimming->stream, id)) {
        trimming->has_kept = true;
        return TRIM_KEEP;
    }
    if (trimming->has_kept) {
        log_deletion(trimming->call, id);
        trimming->made_holes = true;
    }
    return TRIM_DELETE;
}

/* XDEL raises the stream's greatest deleted ID, which a trim does not. So that is set back. */
static void log_max_deleted(struct call *call, const struct stream *stream)
{
    char ids[2][STREAM_ID_TEXT_SIZE];
    if (!stream_id_less(stream->last_id, stream->max_deleted))
        CALL_LOG(call, "XSETID", call_arg(call, 1), stream_id_format(stream->last_id, ids[0]),
                 slice_of("MAXDELETEDID"), stream_id_format(stream->max_deleted, ids[1]));
}

size_t stream_trim_by_policy(struct call *call, struct stream *stream,
                             const struct stream_trim *trim, enum reference_policy policy)
{
    struct trimming trimming = {call, stream};
    char digits[DECIMAL_SIZE];
    size_t gone = stream_trim_each(
        stream, trim, policy == REFERENCES_DELETED ? drop_references : await_references, &trimming);
    if (trimming.made_holes)
        log_max_deleted(call, stream);
    if (gone > 0) /* All that went besides the holes stood at the front. */
        CALL_LOG(call, "XTRIM", call_arg(call, 1), slice_of("MAXLEN"), slice_of("="),
                 number_format_integer((int64_t)stream_length(stream), digits));
    return gone;
}

/* XDELEX and XACKDEL */

enum deletion_reply { NOT_FOUND = -1, DELETED = 1, STILL_REFERENCED = 2 };

struct deletion {
    enum reference_policy policy;
    size_t first_id, id_count; /* Among the arguments. */
};

static bool parse_deletion(struct call *call, size_t at, struct deletion *deletion)
{
    *deletion = (struct deletion){REFERENCES_UNSTATED};
    for (; at < call->argc; at++) {
        int64_t count;
        if (deletion->policy == REFERENCES_UNSTATED &&
            (deletion->policy = stream_arg_policy(call, at)) != REFERENCES_UNSTATED)
            continue;
        if (!call_arg_is(call, at, "ids") || at + 1 == call->argc)
            return call_fail_syntax(call);
        if (!call_integer_from(call, ++at, 1, "ERR Number of IDs must be a positive integer",
                               &count))
            return false;
        if ((uint64_t)count >= call->argc - at)
            return call_fail(call, "ERR The `numids` parameter must match the number of arguments");
        deletion->first_id = at + 1;
        at += deletion->id_count = (size_t)count;
    }
    return deletion->id_count > 0 || call_fail(call, "ERR IDS option is required");
}

static enum deletion_reply delete_by_policy(struct call *call, struct stream *stream,
                                            struct stream_id id, enum reference_policy policy)
{
    if (policy == REFERENCES_AWAITED &&
        (is_unread_somewhere(stream, id) || is_pending_somewhere(stream, id)))
        return STILL_REFERENCED;
    if (policy == REFERENCES_DELETED)
        acknowledge_everywhere(call, stream, id);
    if (!stream_delete(stream, id))
        return NOT_FOUND;
    log_deletion(call, id);
    return DELETED;
}

/* With `acknowledges`, only the entries that are pending in the group of argument 2 count. */
static void delete_entries(struct call *call, bool acknowledges)
{
    struct key key;
    struct stream *stream;
    struct deletion deletion;
    struct stream_id id;
    if (!stream_find_key(call, 1, &key, &stream) ||
        !parse_deletion(call, acknowledges ? 3 : 2, &deletion))
        return;
    struct group *group =
        stream && acknowledges ? group_find(&stream->groups, call_arg(call, 2)) : NULL;
    bool exists = acknowledges ? group != NULL : stream != NULL;
    for (size_t i = 0; exists && i < deletion.id_count; i++)
        if (!stream_arg_id(call, deletion.first_id + i, &id))
            return;

    size_t deleted = 0;
    reply_array(call->out, deletion.id_count);
    for (size_t i = 0; i < deletion.id_count; i++) {
        enum deletion_reply reply = NOT_FOUND;
        if (exists && stream_arg_id(call, deletion.first_id + i, &id) &&
            (!group || acknowledge(call, group, id))) {
            reply = delete_by_policy(call, stream, id, deletion.policy);
            deleted += reply == DELETED;
            if (group && reply == NOT_FOUND) /* It was pending, and had been deleted before. */
                reply = DELETED;
        }
        reply_integer(call->out, reply);
    }
    call_changed(call, &key, deleted);
}

static void cmd_xdelex(struct call *call)
{
    delete_entries(call, false);
}

static void cmd_xackdel(struct call *call)
{
    delete_entries(call, true);
}

/* clang-format off */
const struct command_family stream_delete_commands = {"stream", (const struct command_row[]){
    {"xdelex", cmd_xdelex, -5, CMD_WRITE | CMD_FAST | CMD_FROM_REDIS_8, ONE_KEY,
     "key [KEEPREF|DELREF|ACKED] IDS numids id...", "O(groups log n) per entry",
     "Delete entries, with a choice of what happens where they are pending"},
    {"xackdel", cmd_xackdel, -6, CMD_WRITE | CMD_FAST | CMD_FROM_REDIS_8, ONE_KEY,
     "key group [KEEPREF|DELREF|ACKED] IDS numids id...", "O(groups log n) per entry",
     "Acknowledge entries, and delete them as XDELEX does"},
    {0},
}};
/* clang-format on */
