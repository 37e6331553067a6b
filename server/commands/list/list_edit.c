/* Commands that edit or search the inside of a list, by index or by value. */
#include "server/commands/list/list.h"

#include "core/base/hash.h"
#include "core/base/mem.h"
#include "core/base/number.h"
#include "core/list/list_search.h"
#include "server/engine/admit.h"

#include <inttypes.h>
#include <stdio.h>

/* Markers. The journal holds only Redis 7.0 commands, which insert and remove by value and so might
 * hit an equal element elsewhere in the list. LINSERTAT and LREMAT are therefore journaled as an
 * LSET that puts a marker at the index, followed by an LINSERT or LREM of that marker. A marker is
 * a random value, so it occurs only once. A replay can therefore go straight to the index of the
 * LSET instead of searching.
 *
 * A client's own value may look like a marker and yet occur twice. So that a replay does not take
 * it for a marker, an LSET of such a value is journaled with a negative index, which the LSET of a
 * real marker never has. */
#define MARKER_PREFIX "listpackd-marker:"
enum { MARKER_LENGTH = sizeof MARKER_PREFIX - 1 + 32, MARKER_SIZE = MARKER_LENGTH + 1 };

static const char out_of_range[] = "ERR index out of range";

static struct list_search search_for(struct call *call, size_t index, bool from_tail)
{
    struct list_search search = {call_arg(call, index), from_tail ? LIST_TAIL : LIST_HEAD,
                                 .may_allocate = !engine_is_over_limit(call->engine)};
    if (call->engine->settings.spills && !call->session->owner->is_replay)
        search.most_memory =
            mem_counted() + MIN(call->engine->settings.maxmemory, call_room(call, ROOM_FOR_VALUE));
    return search;
}

static size_t magnitude(int64_t number)
{
    return number < 0 ? 0 - (size_t)number : (size_t)number;
}

static bool is_marker(struct slice value)
{
    return value.length == MARKER_LENGTH &&
           memcmp(value.data, MARKER_PREFIX, strlen(MARKER_PREFIX)) == 0;
}

/* Returns the index of the marker that the replay has just set, if that element equals `value`.
 * Otherwise returns SIZE_MAX. Either way, the session forgets the marker. */
static size_t take_marker_index(struct call *call, const struct key *key, struct slice value)
{
    char digits[DECIMAL_SIZE];
    size_t index = call->session->marked - 1;
    call->session->marked = 0;
    return index != SIZE_MAX && key->ref && index < list_length(*key->ref) &&
                   !list_fetch(*key->ref, index) &&
                   slice_equal(list_get_fetched(*key->ref, index, digits), value)
               ? index
               : SIZE_MAX;
}

static void cmd_lset(struct call *call)
{
    struct key key;
    int64_t index;
    size_t resolved;
    if (!call_find_typed(call, 1, ENTRY_LIST, &key) ||
        !(key.ref || call_fail(call, "ERR no such key")) || !call_integer(call, 2, &index))
        return;
    if (!list_resolve_index(index, list_length(*key.ref), &resolved)) {
        call_fail(call, out_of_range);
        return;
    }
    if (!list_load(call, *key.ref, resolved))
        return;
    list_set(key.ref, resolved, call_arg(call, 3), call_list_limits(call));
    bool looks_like_marker = is_marker(call_arg(call, 3)),
         is_replay = call->session->owner->is_replay;
    call->session->marked = looks_like_marker && is_replay && index >= 0 ? resolved + 1 : 0;
    if (looks_like_marker && !is_replay) {
        char digits[DECIMAL_SIZE];
        int64_t from_tail = (int64_t)resolved - (int64_t)list_length(*key.ref);
        CALL_JOURNAL(call, "LSET", key.name, number_format_integer(from_tail, digits),
                     call_arg(call, 3));
    }
    call_changed(call, &key, 1);
    reply_ok(call->out);
}

static void cmd_ltrim(struct call *call)
{
    struct key key;
    int64_t start, stop;
    if (!call_integer(call, 2, &start) || !call_integer(call, 3, &stop) ||
        !call_find_typed(call, 1, ENTRY_LIST, &key))
        return;
    reply_ok(call->out);
    if (!key.ref)
        return;
    size_t length = list_length(*key.ref);
    struct span kept = span_of(start, stop, length);
    size_t end = kept.start + kept.count;
    if (!list_load_for_cut(call, *key.ref, kept.start) || !list_load_for_cut(call, *key.ref, end))
        return;
    list_delete(key.ref, end, length - end, call_list_limits(call));
    list_delete(key.ref, 0, kept.start, call_list_limits(call));
    /* As in Redis, LTRIM invalidates WATCH even if it removes nothing. */
    call_changed(call, &key, MAX(length - kept.count, 1));
}

static void cmd_lrem(struct call *call)
{
    struct key key;
    int64_t count;
    if (!call_integer(call, 2, &count) || !call_find_typed(call, 1, ENTRY_LIST, &key))
        return;
    struct list_search search = search_for(call, 3, count < 0);
    size_t most = count == 0 ? SIZE_MAX : magnitude(count);
    size_t marked = take_marker_index(call, &key, search.value), removed = marked != SIZE_MAX;
    if (removed)
        list_delete(key.ref, marked, 1, call_list_limits(call));
    else if (key.ref && !call_check_read(call, list_remove(key.ref, &search, most,
                                                           call_list_limits(call), &removed)))
        return;
    if (removed == LIST_NO_ROOM) {
        admit_refuse_for_memory(call);
    } else {
        call_changed(call, &key, removed);
        reply_count(call->out, removed);
    }
}

static bool keep_first(size_t index, void *found)
{
    *(size_t *)found = index;
    return false;
}

static void cmd_linsert(struct call *call)
{
    struct key key;
    bool after = call_arg_is(call, 2, "after");
    if (!(after || call_arg_is(call, 2, "before") || call_fail_syntax(call)) ||
        !call_find_typed(call, 1, ENTRY_LIST, &key))
        return;
    struct list_search search = search_for(call, 3, false);
    size_t pivot = take_marker_index(call, &key, search.value);
    if (key.ref && pivot == SIZE_MAX &&
        !call_check_read(call, list_find(*key.ref, &search, SIZE_MAX, keep_first, &pivot)))
        return;
    if (pivot == SIZE_MAX) {
        reply_integer(call->out, key.ref ? -1 : 0);
        return;
    }
    if (!list_load(call, *key.ref, pivot + after))
        return;
    list_insert(key.ref, pivot + after, call_arg(call, 4), call_list_limits(call));
    reply_count(call->out, list_length(*key.ref));
    call_changed(call, &key, 1);
}

struct positions {
    struct reply *out;
    size_t to_skip, wanted, found;
};

static bool reply_position(size_t index, void *context)
{
    struct positions *positions = context;
    if (positions->to_skip > 0) {
        positions->to_skip--;
        return true;
    }
    reply_count(positions->out, index);
    return ++positions->found != positions->wanted;
}

static bool parse_lpos_option(struct call *call, size_t at, int64_t *rank, int64_t *count,
                              int64_t *depth)
{
    if (at + 1 == call->argc)
        return call_fail_syntax(call);
    if (call_arg_is(call, at, "count"))
        return call_integer_from(call, at + 1, 0, "ERR COUNT can't be negative", count);
    if (call_arg_is(call, at, "maxlen"))
        return call_integer_from(call, at + 1, 0, "ERR MAXLEN can't be negative", depth);
    if (!call_arg_is(call, at, "rank"))
        return call_fail_syntax(call);
    return call_integer(call, at + 1, rank) &&
           (*rank != 0 ||
            call_fail(call,
                      "ERR RANK can't be zero: use 1 to start from the first match, 2 from the "
                      "second ... or use negative to start from the end of the list"));
}

static void cmd_lpos(struct call *call)
{
    int64_t rank = 1, count = -1, depth = 0;
    for (size_t at = 3; at < call->argc; at += 2)
        if (!parse_lpos_option(call, at, &rank, &count, &depth))
            return;
    struct key key;
    if (!call_find_typed(call, 1, ENTRY_LIST, &key))
        return;
    struct positions positions = {call->out, magnitude(rank) - 1, magnitude(count), 0};
    struct list_search search = search_for(call, 2, rank < 0);
    if (key.ref &&
        !call_check_read(call, list_find(*key.ref, &search, depth ? (size_t)depth : SIZE_MAX,
                                         reply_position, &positions)))
        return;
    if (count >= 0)
        reply_wrap_array(call->out, call->reply_start, positions.found);
    else if (positions.found == 0)
        reply_null(call->out);
}

/* Generates a marker in `text`, journals an LSET that puts it at `index`, and returns it. */
static struct slice record_marker(struct call *call, const struct key *key, size_t index,
                                  char text[MARKER_SIZE])
{
    snprintf(text, MARKER_SIZE, MARKER_PREFIX "%016" PRIx64 "%016" PRIx64, hash_secret(),
             hash_secret());
    char digits[DECIMAL_SIZE];
    CALL_JOURNAL(call, "LSET", key->name, number_format_integer((int64_t)index, digits),
                 slice_of(text));
    return slice_of(text);
}

/* Journals LINSERTAT as Redis commands. Call this before changing the list. */
static void record_insertion(struct call *call, const struct key *key, size_t index)
{
    char text[MARKER_SIZE], digits[2][DECIMAL_SIZE];
    if (index == 0 || index == list_length(*key->ref)) {
        CALL_JOURNAL(call, list_push_name(index == 0 ? LIST_HEAD : LIST_TAIL), key->name,
                     call_arg(call, 3));
        return;
    }
    struct slice marker = record_marker(call, key, index, text);
    CALL_JOURNAL(call, "LINSERT", key->name, slice_of("BEFORE"), marker, call_arg(call, 3));
    /* Restore the element that the marker overwrote. That element may itself look like a marker, so
     * use a negative index. */
    int64_t from_tail = (int64_t)index - (int64_t)list_length(*key->ref);
    CALL_JOURNAL(call, "LSET", key->name, number_format_integer(from_tail, digits[0]),
                 list_get_fetched(*key->ref, index, digits[1]));
}

static void cmd_linsertat(struct call *call)
{
    struct key key;
    int64_t index;
    size_t resolved;
    if (!call_integer(call, 2, &index) || !call_find_typed(call, 1, ENTRY_LIST, &key))
        return;
    if (!key.ref) {
        reply_count(call->out, 0);
    } else if (!list_resolve_index(index, list_length(*key.ref) + 1, &resolved)) {
        call_fail(call, out_of_range);
    } else if (list_load(call, *key.ref, resolved)) {
        if (call_is_journaling(call))
            record_insertion(call, &key, resolved);
        list_insert(key.ref, resolved, call_arg(call, 3), call_list_limits(call));
        reply_count(call->out, list_length(*key.ref));
        call_changed(call, &key, 1);
    }
}

/* Journals LREMAT as Redis commands. Call this before changing the list. */
static void record_removal(struct call *call, const struct key *key, size_t index)
{
    char text[MARKER_SIZE];
    size_t length = list_length(*key->ref);
    if (index == 0 || index == length - 1) {
        CALL_JOURNAL(call, list_pop_name(index == 0 ? LIST_HEAD : LIST_TAIL), key->name);
        return;
    }
    struct slice marker = record_marker(call, key, index, text);
    CALL_JOURNAL(call, "LREM", key->name, slice_of(index < length / 2 ? "1" : "-1"), marker);
}

static void cmd_lremat(struct call *call)
{
    struct key key;
    int64_t index;
    size_t resolved;
    if (!call_integer(call, 2, &index) || !call_find_typed(call, 1, ENTRY_LIST, &key))
        return;
    if (!key.ref || !list_resolve_index(index, list_length(*key.ref), &resolved)) {
        reply_null(call->out);
        return;
    }
    if (!list_load(call, *key.ref, resolved))
        return;
    if (call_is_journaling(call))
        record_removal(call, &key, resolved);
    list_reply_element(call, *key.ref, resolved);
    list_delete(key.ref, resolved, 1, call_list_limits(call));
    call_changed(call, &key, 1);
}

/* clang-format off */
const struct command_family list_edit_commands = {"list", (const struct command_row[]){
    {"lset", cmd_lset, 4, CMD_GROW, ONE_KEY, "key index element",
     "O(log n)", "Overwrite the element at an index"},
    {"ltrim", cmd_ltrim, 4, CMD_WRITE, ONE_KEY, "key start stop",
     "O(log n) per chunk dropped", "Keep only the elements between two indexes"},
    {"lrem", cmd_lrem, 4, CMD_WRITE | CMD_TAKES, ONE_KEY, "key count element",
     "O(n), skipping most chunks",
     "Remove up to count matching elements: from the tail if count < 0, all of them if 0"},
    {"linsert", cmd_linsert, 5, CMD_PUSH, ONE_KEY, "key <BEFORE|AFTER> pivot element",
     "O(n), skipping most chunks",
     "Insert an element before or after the first element that equals the pivot"},
    {"lpos", cmd_lpos, -3, CMD_READ, ONE_KEY,
     "key element [RANK rank] [COUNT num-matches] [MAXLEN len]",
     "O(n), skipping most chunks", "Return the indexes of matching elements"},
    {"linsertat", cmd_linsertat, 4, CMD_PUSH | CMD_OURS, ONE_KEY, "key index element",
     "O(log n)", "Insert an element at an index; -1 appends"},
    {"lremat", cmd_lremat, 3, CMD_WRITE | CMD_TAKES | CMD_OURS, ONE_KEY, "key index",
     "O(log n)", "Remove and return the element at an index"},
    {0},
}};
/* clang-format on */
