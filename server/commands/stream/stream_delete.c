#include "server/commands/stream/stream_delete.h"

#include "core/base/number.h"

#include <stdlib.h>

enum { IDS_PER_XACK = 1024 }; /* The maximum number of IDs in one journaled XACK. */

enum reference_policy stream_arg_policy(const struct call *call, size_t index)
{
    static const char *const words[] = {"keepref", "delref", "acked"};
    return (enum reference_policy)call_arg_among(call, index, words, COUNT_OF(words));
}

/* An entry's state in the consumer groups */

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

/* Acknowledges an entry in one group and journals an XACK. Returns false if the entry is not
 * pending in that group. */
static bool acknowledge(struct call *call, struct group *group, struct stream_id id)
{
    char text[STREAM_ID_TEXT_SIZE];
    if (!pending_delete(group, id))
        return false;
    CALL_JOURNAL(call, "XACK", call_arg(call, 1), group->name, stream_id_format(id, text));
    call_changed_quietly(call, 1);
    return true;
}

static void acknowledge_everywhere(struct call *call, struct stream *stream, struct stream_id id)
{
    TREE_EACH (group, &stream->groups, struct group)
        acknowledge(call, group, id);
}

static void record_deletion(struct call *call, struct stream_id id)
{
    char text[STREAM_ID_TEXT_SIZE];
    CALL_JOURNAL(call, "XDEL", call_arg(call, 1), stream_id_format(id, text));
}

/* Trimming */

struct trimming {
    struct call *call;
    struct stream *stream;
    struct buffer deleted;          /* For DELREF: the deleted IDs, in ascending order. */
    struct stream_id last_read;     /* For ACKED: the last ID that every group has read. */
    struct stream_id first_pending; /* For ACKED: the lowest ID that is pending in any group. */
    bool has_kept; /* An entry has been kept, so later deletions leave holes in the stream. */
    bool made_holes;
};

static enum trim_verdict note_deletion(struct stream_id id, void *context)
{
    buffer_append(&((struct trimming *)context)->deleted, &id, sizeof id);
    return TRIM_DELETE;
}

static int compare_ids(const void *one, const void *other)
{
    const struct stream_id *a = one, *b = other;
    return stream_id_less(*b, *a) - stream_id_less(*a, *b);
}

/* Acknowledges each of `ids` that is pending in the group, and journals that in batches. `ids` must
 * be sorted and not empty. */
static void acknowledge_many(struct call *call, struct group *group, const struct stream_id *ids,
                             size_t count)
{
    char text[STREAM_ID_TEXT_SIZE];
    struct stream_id batch[IDS_PER_XACK];
    for (struct stream_id from = ids[0];;) {
        struct tree_cursor cursor;
        size_t found = 0;
        for (struct pending *pending = tree_item(pending_from(&group->pending, from, &cursor));
             pending && found < IDS_PER_XACK && !stream_id_less(ids[count - 1], pending->id);
             pending = tree_item(tree_step(&cursor, true)))
            if (bsearch(&pending->id, ids, count, sizeof *ids, compare_ids))
                from = batch[found++] = pending->id;
        if (found == 0)
            return;
        call_journal_begin(call, 3 + found);
        call_journal_word(call, slice_of("XACK"));
        call_journal_word(call, call_arg(call, 1));
        call_journal_word(call, group->name);
        for (size_t i = 0; i < found; i++) {
            call_journal_word(call, stream_id_format(batch[i], text));
            pending_delete(group, batch[i]);
        }
        call_changed_quietly(call, found);
    }
}

/* Trims under DELREF: the deleted entries stop being pending in every group. */
static size_t trim_with_references(struct trimming *trimming, const struct stream_trim *trim)
{
    size_t deleted_count = stream_trim_each(trimming->stream, trim, note_deletion, trimming);
    if (deleted_count > 0)
        TREE_EACH (group, &trimming->stream->groups, struct group)
            acknowledge_many(trimming->call, group, (void *)trimming->deleted.data, deleted_count);
    buffer_free(&trimming->deleted);
    return deleted_count;
}

/* Decides what a trim under ACKED does with an entry, without side effects: stop at the first entry
 * that some group has not read, keep a pending entry, and delete any other. */
static enum trim_verdict judge_by_references(struct stream_id id, void *context)
{
    const struct trimming *trimming = context;
    if (stream_id_less(trimming->last_read, id))
        return TRIM_STOP;
    return !stream_id_less(id, trimming->first_pending) &&
                   is_pending_somewhere(trimming->stream, id)
               ? TRIM_KEEP
               : TRIM_DELETE;
}

/* Decides as judge_by_references() does, and journals an XDEL for each deletion that leaves a
 * hole. */
static enum trim_verdict judge_and_record(struct stream_id id, void *context)
{
    struct trimming *trimming = context;
    enum trim_verdict verdict = judge_by_references(id, trimming);
    trimming->has_kept |= verdict == TRIM_KEEP;
    if (verdict == TRIM_DELETE && trimming->has_kept) {
        record_deletion(trimming->call, id);
        trimming->made_holes = true;
    }
    return verdict;
}

/* Computes `last_read` and `first_pending` over all of the stream's groups. */
static void find_group_bounds(struct trimming *trimming)
{
    trimming->last_read = trimming->first_pending = STREAM_ID_MAX;
    TREE_EACH (group, &trimming->stream->groups, const struct group) {
        struct tree_cursor cursor;
        const struct pending *first = tree_item(tree_first(&group->pending, &cursor));
        if (stream_id_less(group->last_delivered, trimming->last_read))
            trimming->last_read = group->last_delivered;
        if (first && stream_id_less(first->id, trimming->first_pending))
            trimming->first_pending = first->id;
    }
}

static size_t trim_acknowledged(struct trimming *trimming, const struct stream_trim *trim)
{
    find_group_bounds(trimming);
    return stream_trim_each(trimming->stream, trim, judge_and_record, trimming);
}

const struct read_fault *stream_fetch_to_trim_by_policy(struct stream *stream,
                                                        const struct stream_trim *trim,
                                                        enum reference_policy policy, size_t added)
{
    struct trimming trimming = {NULL, stream, .last_read = STREAM_ID_MAX,
                                .first_pending = STREAM_ID_MAX};
    if (policy == REFERENCES_ACKED)
        find_group_bounds(&trimming);
    return stream_fetch_to_trim_each(stream, trim, added, judge_by_references, &trimming);
}

/* Journals an XSETID that restores the stream's maximum deleted ID. Replaying the journaled XDELs
 * raises that ID, but the trim itself does not. MAXDELETEDID is given twice, which makes XSETID
 * accept even 0-0: see apply_setid() in stream_entries.c. */
static void record_max_deleted(struct call *call, const struct stream *stream)
{
    char ids[2][STREAM_ID_TEXT_SIZE];
    struct slice option = slice_of("MAXDELETEDID"),
                 id = stream_id_format(stream->max_deleted, ids[0]);
    if (!stream_id_less(stream->last_id, stream->max_deleted))
        CALL_JOURNAL(call, "XSETID", call_arg(call, 1), stream_id_format(stream->last_id, ids[1]),
                     option, id, option, id);
}

size_t stream_trim_by_policy(struct call *call, struct stream *stream,
                             const struct stream_trim *trim, enum reference_policy policy)
{
    struct trimming trimming = {call, stream};
    char digits[DECIMAL_SIZE];
    size_t deleted_count = policy == REFERENCES_DELETED ? trim_with_references(&trimming, trim)
                                                        : trim_acknowledged(&trimming, trim);
    if (trimming.made_holes)
        record_max_deleted(call, stream);
    /* Deletions that left holes have been journaled as XDEL. Every other deleted entry was at the
     * front of the stream, so one XTRIM covers them. */
    if (deleted_count > 0)
        CALL_JOURNAL(call, "XTRIM", call_arg(call, 1), slice_of("MAXLEN"), slice_of("="),
                     number_format_integer((int64_t)stream_length(stream), digits));
    return deleted_count;
}

/* XDELEX and XACKDEL */

bool stream_fetch_args_to_delete(struct call *call, struct stream *stream, size_t first,
                                 size_t count)
{
    struct stream_id id;
    /* Deleting the stream's first entry needs the nodes after it too. Fetch those only once,
     * because the command may name that entry any number of times. */
    bool has_seen_first = false;
    for (size_t at = first; stream->needs_fetches && at < first + count; at++) {
        stream_arg_id(call, at, &id);
        if (!call_check_read(call, stream_fetch_to_delete(stream, id, has_seen_first ? 0 : count)))
            return false;
        has_seen_first |= stream_id_equal(id, stream->first_id);
    }
    return true;
}

enum deletion_reply { NOT_FOUND = -1, DELETED = 1, STILL_REFERENCED = 2 };

struct deletion {
    enum reference_policy policy;
    size_t first_id, id_count; /* The argument index of the first ID, and the number of IDs. */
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
    if (policy == REFERENCES_ACKED &&
        (is_unread_somewhere(stream, id) || is_pending_somewhere(stream, id)))
        return STILL_REFERENCED;
    if (policy == REFERENCES_DELETED)
        acknowledge_everywhere(call, stream, id);
    if (!stream_delete(stream, id))
        return NOT_FOUND;
    record_deletion(call, id);
    return DELETED;
}

/* Runs XDELEX or, if `acknowledges` is set, XACKDEL. XACKDEL acts only on entries that are pending
 * in the group in argument 2. */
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
    if (exists && !stream_fetch_args_to_delete(call, stream, deletion.first_id, deletion.id_count))
        return;

    size_t deleted = 0;
    reply_array(call->out, deletion.id_count);
    for (size_t i = 0; i < deletion.id_count; i++) {
        enum deletion_reply reply = NOT_FOUND;
        if (exists && stream_arg_id(call, deletion.first_id + i, &id) &&
            (!group || acknowledge(call, group, id))) {
            reply = delete_by_policy(call, stream, id, deletion.policy);
            deleted += reply == DELETED;
            /* The entry was still pending although it had been deleted earlier. */
            if (group && reply == NOT_FOUND)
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
     "Delete entries, choosing what happens to those that are pending in consumer groups"},
    {"xackdel", cmd_xackdel, -6, CMD_WRITE | CMD_TAKES | CMD_FAST | CMD_FROM_REDIS_8, ONE_KEY,
     "key group [KEEPREF|DELREF|ACKED] IDS numids id...", "O(groups log n) per entry",
     "Acknowledge entries, and delete them as XDELEX does"},
    {0},
}};
/* clang-format on */
