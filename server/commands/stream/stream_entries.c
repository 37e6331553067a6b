/* Commands on a stream's entries: XADD, XTRIM, XDEL, XSETID, XLEN, XRANGE and XREVRANGE. */
#include "core/base/mem.h"
#include "core/base/number.h"
#include "server/commands/stream/stream_delete.h"

/* A trim with "~" has a default LIMIT of NODES_PER_TRIM nodes' worth of entries, capped at
 * MAX_DEFAULT_TRIM_LIMIT. If the number of entries per node is unlimited, the default LIMIT is
 * DEFAULT_TRIM_LIMIT. */
enum { NODES_PER_TRIM = 100, DEFAULT_TRIM_LIMIT = 10000, MAX_DEFAULT_TRIM_LIMIT = 1000000 };

/* The parsed options of XADD or XTRIM. */
struct options {
    struct stream_trim trim;
    size_t threshold_at; /* The argument index of the MAXLEN or MINID value, or 0 for no trim. */
    enum reference_policy policy;
    bool has_limit, must_exist;
    size_t id_at; /* The argument index of XADD's ID, or 0. */
    struct stream_id id;
    bool has_ms, has_seq; /* Which parts of the ID the client gave, instead of "*". */
};

/* Parses the MAXLEN or MINID option at *at, and moves *at to the option's last argument. */
static bool parse_threshold(struct call *call, size_t *at, struct options *options)
{
    if (options->threshold_at)
        return call_fail(
            call, "ERR syntax error, MAXLEN and MINID options at the same time are not compatible");
    struct stream_trim *trim = &options->trim;
    trim->by_id = call_arg_is(call, (*at)++, "minid");
    trim->whole_nodes = *at + 1 < call->argc && call_arg_is(call, *at, "~");
    *at += trim->whole_nodes || (*at + 1 < call->argc && call_arg_is(call, *at, "="));
    options->threshold_at = *at;
    int64_t length = 0;
    if (trim->by_id ? !stream_arg_id(call, *at, &trim->id) : !call_integer(call, *at, &length))
        return false;
    trim->length = (size_t)length;
    return length >= 0 || call_fail(call, "ERR The MAXLEN argument must be >= 0.");
}

/* Parses XADD's ID, which is "*", "ms-*" or an explicit ID. */
static bool parse_new_id(struct call *call, size_t at, struct options *options)
{
    struct slice text = call_arg(call, at);
    options->id_at = at;
    options->has_ms = !slice_is(text, "*");
    options->has_seq =
        options->has_ms &&
        !(text.length > 2 && memchr(text.data, '-', text.length) == text.data + text.length - 2 &&
          text.data[text.length - 1] == '*' &&
          stream_id_parse((struct slice){text.data, text.length - 2}, 0, &options->id));
    return !options->has_seq || stream_arg_id(call, at, &options->id);
}

/* Checks the combination of trimming options, and sets the maximum number of entries to trim. */
static bool resolve_limit(struct call *call, bool adding, struct options *options)
{
    struct stream_trim *trim = &options->trim;
    if (trim->most && !options->threshold_at)
        return call_fail(
            call, "ERR syntax error, LIMIT cannot be used without specifying a trimming strategy");
    if (!adding && !options->threshold_at)
        return call_fail(call, "ERR syntax error, XTRIM must be called with a trimming strategy");
    int64_t entries = call->engine->keyspace.stream_limits.entries;
    /* Ignore LIMIT in a replay: Redis rewrites a trim as an exact one, but leaves LIMIT in it. */
    if (call->session->owner->is_replay)
        trim->most = 0;
    else if (options->has_limit && !trim->whole_nodes)
        return call_fail(call,
                         "ERR syntax error, LIMIT cannot be used without the special ~ option");
    else if (!options->has_limit && trim->whole_nodes)
        trim->most =
            entries == 0
                ? DEFAULT_TRIM_LIMIT
                : NODES_PER_TRIM * (size_t)MIN(entries, MAX_DEFAULT_TRIM_LIMIT / NODES_PER_TRIM);
    return true;
}

static bool parse_options(struct call *call, bool adding, struct options *options)
{
    *options = (struct options){.policy = REFERENCES_UNSTATED};
    for (size_t at = 2; at < call->argc && !options->id_at; at++) {
        bool has_more = at + 1 < call->argc;
        int64_t limit;
        if (adding && call_arg_is(call, at, "*")) { /* The most common case by far. */
            options->id_at = at;
        } else if (has_more &&
                   (call_arg_is(call, at, "maxlen") || call_arg_is(call, at, "minid"))) {
            if (!parse_threshold(call, &at, options))
                return false;
        } else if (has_more && call_arg_is(call, at, "limit")) {
            if (!call_integer(call, ++at, &limit) ||
                !(limit >= 0 || call_fail(call, "ERR The LIMIT argument must be >= 0.")))
                return false;
            options->trim.most = (size_t)limit;
            options->has_limit = true;
        } else if (adding && call_arg_is(call, at, "nomkstream")) {
            options->must_exist = true;
        } else if (options->policy == REFERENCES_UNSTATED &&
                   (options->policy = stream_arg_policy(call, at)) != REFERENCES_UNSTATED) {
            continue;
        } else if (adding ? !parse_new_id(call, at, options) : !call_fail_syntax(call)) {
            return false;
        }
    }
    return resolve_limit(call, adding, options);
}

/* Returns whether the trim has to take consumer groups into account: DELREF or ACKED. */
static bool depends_on_groups(const struct options *options)
{
    return options->policy == REFERENCES_DELETED || options->policy == REFERENCES_ACKED;
}

/* Starts to journal the XADD or XTRIM. The caller adds `more` words. An approximate trim is
 * journaled as an exact one, because the server that replays it may have different node boundaries.
 * A trim under DELREF or ACKED is left out: stream_trim_by_policy() journals it. */
static void begin_record(struct call *call, const struct stream *stream,
                         const struct options *options, size_t more)
{
    char text[STREAM_ID_TEXT_SIZE];
    bool with_trim = options->threshold_at && !depends_on_groups(options);
    call_journal_begin(call, (with_trim ? 5u : 2u) + more);
    call_journal_word(call, slice_of(options->id_at ? "XADD" : "XTRIM"));
    call_journal_word(call, call_arg(call, 1));
    if (!with_trim)
        return;
    size_t length = stream_length(stream);
    call_journal_word(call, slice_of(options->trim.by_id ? "MINID" : "MAXLEN"));
    call_journal_word(call, slice_of("="));
    call_journal_word(call, !options->trim.whole_nodes ? call_arg(call, options->threshold_at)
                            : options->trim.by_id
                                ? stream_id_format(length ? stream->first_id : STREAM_ID_MAX, text)
                                : number_format_integer((int64_t)length, text));
}

/* Fills in the parts of the ID that the client left to the server, and checks that the ID is
 * greater than `last`. */
static bool choose_id(struct call *call, struct stream_id last, struct options *options)
{
    struct stream_id *id = &options->id;
    if (stream_id_equal(last, STREAM_ID_MAX))
        return call_fail(
            call, "ERR The stream has exhausted the last possible ID, unable to add more items");
    if (!options->has_ms && (id->ms = (uint64_t)call->now) <= last.ms) {
        *id = last;
        stream_id_step(id, true);
    } else if (!options->has_seq && id->ms == last.ms) {
        id->seq = last.seq + 1;
    }
    return stream_id_less(last, *id) ||
           call_fail(
               call,
               "ERR The ID specified in XADD is equal or smaller than the target stream top item");
}

/* Brings into memory the spilled nodes that the trim, if any, will need after `added` more entries
 * have been added. */
static bool fetch_to_trim(struct call *call, struct stream *stream, const struct options *options,
                          size_t added)
{
    return !options->threshold_at ||
           call_check_read(call, depends_on_groups(options)
                                     ? stream_fetch_to_trim_by_policy(stream, &options->trim,
                                                                      options->policy, added)
                                     : stream_fetch_to_trim(stream, &options->trim, added));
}

static void add(struct call *call, struct options *options, const struct slice *fields,
                size_t count)
{
    struct key key;
    struct stream *stream;
    if (options->has_seq && stream_id_equal(options->id, STREAM_ID_ZERO)) {
        call_fail(call, "ERR The ID specified in XADD must be greater than 0-0");
        return;
    }
    if (!stream_find_key(call, 1, &key, &stream))
        return;
    if (!stream && options->must_exist) {
        reply_null(call->out);
        return;
    }
    if (!choose_id(call, stream ? stream->last_id : STREAM_ID_ZERO, options) ||
        !(stream_can_hold(fields, count) ||
          call_fail(call, "ERR Elements are too large to be stored")))
        return;
    if (!stream) {
        db_put(&key, stream_new(key.name, call_cold(call)));
        stream = entry_box(*key.ref);
    } else if (!call_check_read(call, stream_fetch_to_add(stream, fields, count,
                                                          &call->engine->keyspace.stream_limits)) ||
               !fetch_to_trim(call, stream, options, 1)) {
        return;
    }
    stream_add(stream, options->id, fields, count, &call->engine->keyspace.stream_limits);
    if (options->threshold_at && !depends_on_groups(options))
        stream_trim(stream, &options->trim);
    char text[STREAM_ID_TEXT_SIZE];
    struct slice id = stream_id_format(options->id, text);
    call_reply_slice(call, id);
    if (call_is_journaling(call)) {
        begin_record(call, stream, options, 1 + count);
        call_journal_word(call, id);
        for (size_t i = 0; i < count; i++)
            call_journal_word(call, fields[i]);
    }
    if (options->threshold_at && depends_on_groups(options))
        stream_trim_by_policy(call, stream, &options->trim, options->policy);
    call_changed(call, &key, 1);
}

static void cmd_xadd(struct call *call)
{
    struct options options;
    if (!parse_options(call, true, &options))
        return;
    size_t count = options.id_at ? call->argc - options.id_at - 1 : 0;
    if (count == 0 || count % 2 != 0) {
        call_fail_arity(call);
        return;
    }
    struct slice few[32],
        *fields = count <= COUNT_OF(few) ? few : mem_alloc(count * sizeof *fields);
    for (size_t i = 0; i < count; i++)
        fields[i] = call_arg(call, options.id_at + 1 + i);
    add(call, &options, fields, count);
    if (fields != few)
        mem_free(fields);
}

static void cmd_xtrim(struct call *call)
{
    struct options options;
    struct key key;
    struct stream *stream;
    if (!parse_options(call, false, &options) || !stream_find_key(call, 1, &key, &stream) ||
        (stream && !fetch_to_trim(call, stream, &options, 0)))
        return;
    size_t deleted = 0;
    if (stream && depends_on_groups(&options))
        deleted = stream_trim_by_policy(call, stream, &options.trim, options.policy);
    else if (stream && (deleted = stream_trim(stream, &options.trim)) > 0)
        begin_record(call, stream, &options, 0);
    call_changed(call, &key, deleted);
    reply_count(call->out, deleted);
}

static void cmd_xdel(struct call *call)
{
    struct key key;
    struct stream *stream;
    struct stream_id id;
    size_t deleted = 0;
    if (!stream_find_key(call, 1, &key, &stream) ||
        (stream && !(stream_check_ids(call, 2) &&
                     stream_fetch_args_to_delete(call, stream, 2, call->argc - 2))))
        return;
    for (size_t at = 2; stream && at < call->argc; at++)
        deleted += stream_arg_id(call, at, &id) && stream_delete(stream, id);
    call_changed(call, &key, deleted);
    reply_count(call->out, deleted);
}

/* XSETID's parsed arguments. */
struct setid_args {
    struct stream_id last, max_deleted;
    int64_t added;              /* ENTRIESADDED, or -1 if not given. */
    size_t max_deleted_options; /* How many times MAXDELETEDID was given. */
};

static bool parse_setid_option(struct call *call, size_t at, struct setid_args *args)
{
    if (at + 1 < call->argc && call_arg_is(call, at, "entriesadded"))
        return call_integer(call, at + 1, &args->added) &&
               (args->added >= 0 || call_fail(call, "ERR entries_added must be positive"));
    if (at + 1 == call->argc || !call_arg_is(call, at, "maxdeletedid"))
        return call_fail_syntax(call);
    args->max_deleted_options++;
    return stream_arg_id(call, at + 1, &args->max_deleted) &&
           (!stream_id_less(args->last, args->max_deleted) ||
            call_fail(call, "ERR The ID specified in XSETID is smaller than the provided "
                            "max_deleted_entry_id"));
}

/* Journals a client's XSETID with each option at most once, so that a replay does not mistake it
 * for the special form that apply_setid() describes. */
static void record_setid(struct call *call, const struct setid_args *args)
{
    char last[STREAM_ID_TEXT_SIZE], max_deleted[STREAM_ID_TEXT_SIZE], digits[DECIMAL_SIZE];
    const struct slice words[] = {slice_of("XSETID"),
                                  call_arg(call, 1),
                                  stream_id_format(args->last, last),
                                  slice_of("MAXDELETEDID"),
                                  stream_id_format(args->max_deleted, max_deleted),
                                  slice_of("ENTRIESADDED"),
                                  number_format_integer(args->added, digits)};
    call_journal(call, COUNT_OF(words) - (args->added < 0 ? 2 : 0), words);
}

/* Applies XSETID. As in Redis, a MAXDELETEDID of 0-0 changes nothing. However, replaying an ACKED
 * trim may have to reset the maximum deleted ID to 0-0. To ask for that, the trim journals an
 * XSETID with MAXDELETEDID twice. This form has its special meaning only in a replay. */
static void apply_setid(struct call *call, struct stream *stream, const struct setid_args *args)
{
    bool is_replay = call->session->owner->is_replay, is_doubled = args->max_deleted_options > 1;
    stream->last_id = args->last;
    stream->entries_added = args->added < 0 ? stream->entries_added : (uint64_t)args->added;
    if ((is_replay && is_doubled) || !stream_id_equal(args->max_deleted, STREAM_ID_ZERO))
        stream->max_deleted = args->max_deleted;
    if (is_doubled && !is_replay)
        record_setid(call, args);
    call_changed_quietly(call, 1);
}

static void cmd_xsetid(struct call *call)
{
    struct setid_args args = {.added = -1};
    struct key key;
    struct stream *stream;
    bool valid = stream_arg_id(call, 2, &args.last);
    for (size_t at = 3; valid && at < call->argc; at += 2)
        valid = parse_setid_option(call, at, &args);
    struct stream_id top;
    if (!valid || !stream_find_key(call, 1, &key, &stream) ||
        (stream && !call_check_read(call, stream_edge_id(stream, true, &top))))
        return;
    if (!stream) {
        call_fail(call, "ERR no such key");
    } else if (stream_id_less(args.last, stream->max_deleted) && !call->session->owner->is_replay) {
        /* A replay skips this check, because AOFs from older servers can hold such a command. */
        call_fail(call,
                  "ERR The ID specified in XSETID is smaller than current max_deleted_entry_id");
    } else if (stream_id_less(args.last, top)) {
        call_fail(call,
                  "ERR The ID specified in XSETID is smaller than the target stream top item");
    } else if ((size_t)args.added < stream_length(stream)) {
        call_fail(
            call,
            "ERR The entries_added specified in XSETID is smaller than the target stream length");
    } else {
        apply_setid(call, stream, &args);
        reply_ok(call->out);
    }
}

static void cmd_xlen(struct call *call)
{
    struct key key;
    struct stream *stream;
    if (stream_find_key(call, 1, &key, &stream))
        reply_count(call->out, stream ? stream_length(stream) : 0);
}

static void range(struct call *call, bool forward)
{
    struct stream_id start, end;
    struct key key;
    struct stream *stream;
    int64_t most = INT64_MAX;
    if (!stream_arg_bound(call, forward ? 2 : 3, false, &start) ||
        !stream_arg_bound(call, forward ? 3 : 2, true, &end))
        return;
    for (size_t at = 4; at < call->argc; at += 2)
        if (!((at + 1 < call->argc && call_arg_is(call, at, "count")) || call_fail_syntax(call)) ||
            !call_integer(call, at + 1, &most))
            return;
    if (!stream_find_key(call, 1, &key, &stream))
        return;
    if (!stream)
        reply_array(call->out, 0);
    else if (most <= 0)
        reply_null_array(call->out);
    else
        stream_reply_range(
            call, stream,
            (struct stream_range){forward ? start : end, forward ? end : start, forward},
            (size_t)most);
}

static void cmd_xrange(struct call *call)
{
    range(call, true);
}

static void cmd_xrevrange(struct call *call)
{
    range(call, false);
}

#define TRIMMING "<MAXLEN|MINID> [operator] threshold [LIMIT count]"
#define POLICY "[KEEPREF|DELREF|ACKED] "

/* clang-format off */
const struct command_family stream_entries_commands = {"stream", (const struct command_row[]){
    {"xadd", cmd_xadd, -5, CMD_PUSH | CMD_FAST, ONE_KEY,
     "key [NOMKSTREAM] " POLICY "[" TRIMMING "] id <field value>...",
     "O(log n), plus the entries trimmed",
     "Append an entry to a stream; an ID of * is generated from the current time"},
    {"xtrim", cmd_xtrim, -4, CMD_WRITE, ONE_KEY, "key " POLICY TRIMMING,
     "O(m)", "Delete the oldest entries; with the operator ~, delete only whole listpacks"},
    {"xdel", cmd_xdel, -3, CMD_WRITE | CMD_FAST, ONE_KEY, "key id...",
     "O(log n) per entry", "Delete entries from a stream"},
    {"xsetid", cmd_xsetid, -3, CMD_GROW | CMD_FAST, ONE_KEY,
     "key last-id [ENTRIESADDED count] [MAXDELETEDID id]",
     "O(log n)", "Set a stream's last ID, entries-added counter and maximum deleted ID"},
    {"xlen", cmd_xlen, 2, CMD_READ | CMD_FAST, ONE_KEY, "key",
     "O(1)", "Return the number of entries in a stream"},
    {"xrange", cmd_xrange, -4, CMD_READ, ONE_KEY, "key from to [COUNT count]",
     "O(log n + m)", "Return the entries in a range of IDs"},
    {"xrevrange", cmd_xrevrange, -4, CMD_READ, ONE_KEY, "key to from [COUNT count]",
     "O(log n + m)", "Like XRANGE, but in reverse order"},
    {0},
}};
/* clang-format on */
