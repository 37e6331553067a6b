/* Commands that move elements from one list to another, blocking and non-blocking. */
#include "server/commands/list/list.h"

#include "core/base/mem.h"
#include "core/base/number.h"
#include "server/base/texts.h"
#include "server/engine/waiting/waiters.h"

struct move {
    struct wait_terms sources;
    size_t destination; /* The index of the destination key among the arguments. */
    enum list_end from, to;
    bool blocking;
};

/* The options of LMOVEM: COUNT or EXACTLY, and BULK (`keeps_order`) or OBO (one by one). */
struct batch {
    int64_t count;
    bool exactly, keeps_order;
};

/* Returns the defaults for a "source destination" command: from the tail to the head. Each handler
 * in this file serves both a command and its blocking variant. */
static struct move move_between_two(const struct call *call)
{
    bool blocking = call->command->row->flags & CMD_BLOCKING;
    return (struct move){{1, 1, ENTRY_LIST}, 2, LIST_TAIL, LIST_HEAD, blocking};
}

static bool parse_ends(struct call *call, size_t at, struct move *move)
{
    return list_arg_end(call, at, &move->from) && list_arg_end(call, at + 1, &move->to);
}

static bool parse_timeout(struct call *call, size_t at, struct move *move)
{
    return !move->blocking || call_timeout(call, at, &move->sources.timeout_ms);
}

static struct slice end_name(enum list_end end)
{
    return slice_of(end == LIST_HEAD ? "LEFT" : "RIGHT");
}

static bool find_source(struct call *call, const struct move *move, struct key *source)
{
    return call_find_first(call, move->sources.first_key, move->sources.key_count, ENTRY_LIST,
                           source);
}

/* Finds or creates the destination list. That can make source->ref stale, so it is refreshed. */
static bool find_or_create_destination(struct call *call, const struct move *move,
                                       struct key *source, struct key *destination)
{
    if (!call_find_typed(call, move->destination, ENTRY_LIST, destination))
        return false;
    call_create(call, destination, ENTRY_LIST, call->argc);
    db_refresh(source);
    return true;
}

/* Reports both keys as changed. The destination must come first, because deleting an emptied source
 * moves other keys' table slots and would make destination->ref stale. */
static void note_changes(struct call *call, struct key *source, struct key *destination,
                         size_t count)
{
    call_changed(call, destination, count);
    call_changed(call, source, count);
}

static void move_one(struct call *call, const struct move *move)
{
    struct key source, destination;
    if (!find_source(call, move, &source))
        return;
    if (!source.ref) {
        if (!move->blocking || !waiters_block(call, &move->sources))
            reply_null(call->out);
        return;
    }
    size_t index = list_end_start(*source.ref, move->from, 1);
    if (!list_load(call, *source.ref, index) ||
        !find_or_create_destination(call, move, &source, &destination))
        return;

    const struct list_limits *limits = call_list_limits(call);
    char digits[DECIMAL_SIZE];
    struct slice element = list_get_fetched(*source.ref, index, digits);
    call_reply_slice(call, element);
    if (source.ref != destination.ref) {
        list_push(destination.ref, move->to, element, limits);
        list_delete(source.ref, index, 1, limits);
    } else {
        char *copy = mem_copy(element.data, element.length);
        list_delete(source.ref, index, 1, limits);
        list_push(source.ref, move->to, (struct slice){copy, element.length}, limits);
        mem_free(copy);
    }
    CALL_JOURNAL(call, "LMOVE", source.name, destination.name, end_name(move->from),
                 end_name(move->to));
    note_changes(call, &source, &destination, 1);
}

static void cmd_lmove(struct call *call)
{
    struct move move = move_between_two(call);
    if (parse_ends(call, 3, &move) && parse_timeout(call, 5, &move))
        move_one(call, &move);
}

static void cmd_rpoplpush(struct call *call)
{
    struct move move = move_between_two(call);
    if (parse_timeout(call, 3, &move))
        move_one(call, &move);
}

static void cmd_lmmove(struct call *call)
{
    struct move move = {.sources = {.first_key = 3, .type = ENTRY_LIST, .in_order = true},
                        .destination = 1,
                        .blocking = call->command->row->flags & CMD_BLOCKING};
    size_t after = move.blocking ? 3 : 2, ends = call->argc - after;
    if (call_key_count(call, 2, after, &move.sources.key_count) &&
        (3 + move.sources.key_count == ends || call_fail_syntax(call)) &&
        parse_ends(call, ends, &move) && parse_timeout(call, ends + 2, &move))
        move_one(call, &move);
}

static bool parse_batch(struct call *call, size_t at, struct batch *batch)
{
    *batch = (struct batch){1, call_arg_is(call, at, "exactly"), call_arg_is(call, at + 2, "bulk")};
    if (at == call->argc)
        return true;
    if (at + 3 != call->argc || !(batch->exactly || call_arg_is(call, at, "count")))
        return call_fail_syntax(call);
    return call_positive_count(call, at + 1, &batch->count) &&
           (batch->keeps_order || call_arg_is(call, at + 2, "obo") || call_fail_syntax(call));
}

/* Pushes the elements and journals the push. `moved` is in the order that the elements will have in
 * the destination, from head to tail. */
static void push_and_record(struct call *call, const struct key *destination, enum list_end end,
                            const struct texts *moved)
{
    struct journal_batch batch = {call, list_push_name(end), destination->name, moved->count};
    for (size_t i = 0; i < moved->count; i++) {
        struct slice element = texts_at(moved, end == LIST_TAIL ? i : moved->count - 1 - i);
        list_push(destination->ref, end, element, call_list_limits(call));
        call_journal_element(element, &batch);
    }
}

struct gathering {
    struct texts texts;
    struct call *call;
    size_t room;
};

static void gather(struct slice element, void *context)
{
    struct gathering *moved = context;
    size_t bytes =
        moved->texts.bytes.length + element.length + REPLY_BULK_OVERHEAD * (moved->texts.count + 2);
    if (moved->texts.count > 0 && bytes > moved->room)
        moved->call->lacks_room = true;
    else
        texts_add(element, &moved->texts);
}

/* Moves `count` elements, reversing their order if `reversed` is set. Moves nothing if they lack
 * room. */
static void move_many(struct call *call, const struct move *move, struct key *source, size_t count,
                      bool reversed)
{
    struct key destination;
    char digits[DECIMAL_SIZE];
    struct gathering moved = {.call = call, .room = call_reply_room(call, ROOM_FOR_WRITE)};
    size_t start = list_end_start(*source->ref, move->from, count);
    if (!list_load_for_end_cut(call, *source->ref, move->from, count) ||
        !list_visit(call, *source->ref, reversed ? start + count - 1 : start, count, !reversed,
                    gather, &moved) ||
        !find_or_create_destination(call, move, source, &destination)) {
        texts_free(&moved.texts);
        return;
    }
    list_delete(source->ref, start, count, call_list_limits(call));
    CALL_JOURNAL(call, list_pop_name(move->from), source->name,
                 number_format_integer((int64_t)count, digits));
    bool emptied_meanwhile = source->ref == destination.ref && list_length(*source->ref) == 0;
    push_and_record(call, &destination, move->to, &moved.texts);
    /* When replayed, the pop deletes the emptied key, so its expiry time must be set again. */
    if (emptied_meanwhile && (*source->ref)->expires)
        CALL_JOURNAL(call, "PEXPIREAT", source->name,
                     number_format_integer(entry_deadline(*source->ref), digits));

    reply_array(call->out, count);
    for (size_t i = 0; i < count; i++)
        call_reply_slice(call, texts_at(&moved.texts, i));
    texts_free(&moved.texts);
    note_changes(call, source, &destination, count);
}

static void cmd_lmovem(struct call *call)
{
    struct move move = move_between_two(call);
    struct batch batch;
    struct key source;
    if (!parse_ends(call, 3, &move) || !parse_timeout(call, 5, &move) ||
        !parse_batch(call, move.blocking ? 6 : 5, &batch) || !find_source(call, &move, &source))
        return;
    size_t count = source.ref ? MIN(list_length(*source.ref), (size_t)batch.count) : 0;
    if (count > 0 && (!batch.exactly || count == (size_t)batch.count))
        move_many(call, &move, &source, count, !batch.keeps_order && move.from == move.to);
    else if (!move.blocking || !waiters_block(call, &move.sources))
        reply_null_array(call->out);
}

/* clang-format off */
const struct command_family list_move_commands = {"list", (const struct command_row[]){
    {"lmove", cmd_lmove, 5, CMD_GROW | CMD_TAKES, TWO_KEYS,
     "source destination <LEFT|RIGHT> <LEFT|RIGHT>",
     "O(1)", "Pop an element from one list and push it to another"},
    {"blmove", cmd_lmove, 6, CMD_GROW | CMD_TAKES | CMD_BLOCKING | CMD_NO_SCRIPT, TWO_KEYS,
     "source destination <LEFT|RIGHT> <LEFT|RIGHT> timeout",
     "O(1)", "Like LMOVE, but block if the source is empty"},
    {"rpoplpush", cmd_rpoplpush, 3, CMD_GROW | CMD_TAKES, TWO_KEYS, "source destination",
     "O(1)", "Like LMOVE from the source's tail to the destination's head"},
    {"brpoplpush", cmd_rpoplpush, 4, CMD_GROW | CMD_TAKES | CMD_BLOCKING | CMD_NO_SCRIPT, TWO_KEYS,
     "source destination timeout", "O(1)", "Like RPOPLPUSH, but block if the source is empty"},
    {"lmovem", cmd_lmovem, -5, CMD_GROW | CMD_TAKES | CMD_OURS, TWO_KEYS,
     "source destination <LEFT|RIGHT> <LEFT|RIGHT> [<COUNT count|EXACTLY exactly> <OBO|BULK>]",
     "O(m)",
     "Move up to, or exactly, a number of elements: one by one (OBO) or keeping their order"},
    {"blmovem", cmd_lmovem, -6, CMD_GROW | CMD_TAKES | CMD_BLOCKING | CMD_OURS, TWO_KEYS,
     "source destination <LEFT|RIGHT> <LEFT|RIGHT> timeout "
     "[<COUNT count|EXACTLY exactly> <OBO|BULK>]",
     "O(m)", "Like LMOVEM, but block until the source has enough elements"},
    {"lmmove", cmd_lmmove, -6, CMD_GROW | CMD_TAKES | CMD_OURS, {1, 1, 1, 2},
     "destination numkeys source... <LEFT|RIGHT> <LEFT|RIGHT>",
     "O(k)", "Like LMOVE from the first non-empty source"},
    {"blmmove", cmd_lmmove, -7, CMD_GROW | CMD_TAKES | CMD_BLOCKING | CMD_OURS, {1, 1, 1, 2},
     "destination numkeys source... <LEFT|RIGHT> <LEFT|RIGHT> timeout",
     "O(k)", "Like LMMOVE, but block if all the sources are empty"},
    {0},
}};
/* clang-format on */
