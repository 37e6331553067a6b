/* Pushing to lists and reading them. */
#include "server/commands/list/list.h"

#include "core/base/number.h"

bool list_arg_end(struct call *call, size_t index, enum list_end *end)
{
    *end = call_arg_is(call, index, "left") ? LIST_HEAD : LIST_TAIL;
    return *end == LIST_HEAD || call_arg_is(call, index, "right") || call_fail_syntax(call);
}

bool list_reply_element(struct call *call, const struct entry *list, size_t index)
{
    char digits[DECIMAL_SIZE];
    struct slice element = {0};
    if (!call_check_read(call, list_get(list, index, digits, &element)))
        return false;
    call_reply_slice(call, element);
    return true;
}

/* Writes a run of short strings of equal length as bulk strings. Starts with the 6-bit-length
 * string entry at *at, and stops after *count entries or when the length changes. Advances *at,
 * decreases *count and returns the new end of the output.
 *
 * Because the length is fixed, the CPU can compute the next entry's address without waiting for a
 * load. `step` is a compile-time constant such that two overlapping copies of `step` bytes cover a
 * string, or 0 to use a variable-length copy. */
__attribute__((always_inline)) static inline char *
put_equal_length_run(char *to, const uint8_t **at, size_t *count, size_t step)
{
    const uint8_t *from = *at, encoding = from[0];
    const size_t length = (size_t)encoding - LP_STRING6;
    const struct reply_prefix prefix = reply_prefixes[length];
    do {
        memcpy(to, &prefix, sizeof prefix);
        to += prefix.size;
        buffer_copy(to, (const char *)from + 1, step ? step : length);
        memcpy(to + length - step, from + 1 + length - step, step);
        memcpy(to + length, "\r\n", 2);
        to += length + 2;
        from += length + 2;
    } while (--*count > 0 && from[0] == encoding);
    *at = from;
    return to;
}

/* Converts `count` listpack entries to bulk strings in one pass. The caller must have reserved
 * enough space at `to`. Returns the new end of the output. */
__attribute__((noinline)) static char *put_elements(char *to, const uint8_t *at, size_t count)
{
    while (count > 0) {
        if ((at[0] & 0xC0) == LP_STRING6) {
            size_t length = (size_t)at[0] - LP_STRING6;
            to = length >= 32   ? put_equal_length_run(to, &at, &count, 32)
                 : length >= 16 ? put_equal_length_run(to, &at, &count, 16)
                 : length >= 8  ? put_equal_length_run(to, &at, &count, 8)
                                : put_equal_length_run(to, &at, &count, 0);
        } else {
            count--;
            char digits[DECIMAL_SIZE];
            struct slice text = packed_text(at, digits);
            to = reply_put_bulk(to, text.data, text.length);
            at += lp_entry_size(at);
        }
    }
    return to;
}

bool list_visit(struct call *call, const struct entry *list, size_t first, size_t count,
                bool forward, list_visitor *visit, void *context)
{
    enum { BATCH = 4096 };
    for (size_t done = 0; done < count && !call->lacks_room && !call->out->is_truncated;
         done += BATCH) {
        size_t start = forward ? first + done : first - done;
        if (!call_check_read(
                call, list_each(list, start, MIN(count - done, BATCH), forward, visit, context)))
            return false;
    }
    return !call->lacks_room && !call->out->is_truncated;
}

bool list_reply_span(struct call *call, const struct entry *list, struct span span)
{
    /* The maximum growth of one element, in bytes: INT64_MIN takes 10 bytes in a listpack and 27 in
     * RESP. */
    enum { MOST_GROWTH = 17 };
    struct buffer *bytes = &call->out->bytes;
    struct list_reader reader;
    reply_array(call->out, span.count);
    if (span.count == 0)
        return true;
    list_will_read(list, span.start, span.count);
    for (const struct read_fault *fault = list_read(list, span.start, &reader);
         call_check_read(call, fault); fault = list_read_on(&reader, true)) {
        size_t held = lp_count(reader.lp), count = MIN(span.count, held - reader.within);
        char *to = buffer_reserve(bytes, lp_size(reader.lp) + count * MOST_GROWTH);
        to = put_elements(to, reader.lp + lp_offset(reader.lp, reader.within, held), count);
        bytes->length = (size_t)(to - bytes->data);
        if (!reply_has_room(call->out, 0))
            return false;
        if ((span.count -= count) == 0)
            return true;
    }
    return false;
}

/* Pushes the arguments from index `first` on, of which there must be at least one. Creates the list
 * if the key is missing. Returns the new length. */
static inline size_t push_arguments(struct call *call, struct key *key, enum list_end end,
                                    size_t first)
{
    size_t length = 0;
    call_create(call, key, ENTRY_LIST, first);
    for (size_t i = first; i < call->argc; i++)
        length = list_push(key->ref, end, call_arg(call, i), call_list_limits(call));
    return length;
}

static void push(struct call *call, enum list_end end, bool creating)
{
    struct key key;
    if (!call_find_typed(call, 1, ENTRY_LIST, &key))
        return;
    if (!key.ref && !creating) {
        reply_count(call->out, 0);
        return;
    }
    reply_count(call->out, push_arguments(call, &key, end, 2));
    call_changed(call, &key, call->argc - 2);
}

static void cmd_lpush(struct call *call)
{
    push(call, LIST_HEAD, true);
}

static void cmd_rpush(struct call *call)
{
    push(call, LIST_TAIL, true);
}

static void cmd_lpushx(struct call *call)
{
    push(call, LIST_HEAD, false);
}

static void cmd_rpushx(struct call *call)
{
    push(call, LIST_TAIL, false);
}

/* LPUSHBOUND and RPUSHBOUND. They are journaled as a plain push, followed by LTRIM if elements were
 * evicted. */
static void push_bounded(struct call *call, enum list_end end)
{
    enum { FIRST = 4 };
    int64_t most;
    struct key key;
    bool evicting = call_arg_is(call, 3, "evict");
    if (!call_integer_from(call, 2, 1, "ERR maxlen should be greater than 0", &most) ||
        !(evicting || call_arg_is(call, 3, "reject") || call_fail_syntax(call)) ||
        !call_find_typed(call, 1, ENTRY_LIST, &key))
        return;
    size_t added = call->argc - FIRST, length = added + (key.ref ? list_length(*key.ref) : 0);
    size_t excess = length - MIN(length, (size_t)most);
    if (excess > 0 && !evicting) {
        reply_integer(call->out, -(int64_t)excess);
        return;
    }
    if (key.ref &&
        !list_load_for_end_cut(call, *key.ref, end == LIST_HEAD ? LIST_TAIL : LIST_HEAD, excess))
        return;

    push_arguments(call, &key, end, FIRST);
    struct journal_batch batch = {call, list_push_name(end), key.name, added};
    for (size_t i = FIRST; i < call->argc; i++)
        call_journal_element(call_arg(call, i), &batch);
    if (excess > 0) {
        char start[DECIMAL_SIZE], stop[DECIMAL_SIZE];
        list_delete(key.ref, end == LIST_HEAD ? (size_t)most : 0, excess, call_list_limits(call));
        CALL_JOURNAL(call, "LTRIM", key.name,
                     number_format_integer(end == LIST_HEAD ? 0 : -most, start),
                     number_format_integer(end == LIST_HEAD ? most - 1 : -1, stop));
    }
    reply_count(call->out, length - excess);
    call_changed(call, &key, added + excess);
}

static void cmd_lpushbound(struct call *call)
{
    push_bounded(call, LIST_HEAD);
}

static void cmd_rpushbound(struct call *call)
{
    push_bounded(call, LIST_TAIL);
}

static void cmd_llen(struct call *call)
{
    struct key key;
    if (call_find_typed(call, 1, ENTRY_LIST, &key))
        reply_count(call->out, key.ref ? list_length(*key.ref) : 0);
}

/* A missing key is reported before a bad index, as in Redis. */
static void cmd_lindex(struct call *call)
{
    struct key key;
    int64_t index = 0;
    size_t resolved;
    if (!call_find_typed(call, 1, ENTRY_LIST, &key) || (key.ref && !call_integer(call, 2, &index)))
        return;
    if (key.ref && list_resolve_index(index, list_length(*key.ref), &resolved))
        list_reply_element(call, *key.ref, resolved);
    else
        reply_null(call->out);
}

static void cmd_lrange(struct call *call)
{
    struct key key;
    int64_t start, stop;
    if (!call_integer(call, 2, &start) || !call_integer(call, 3, &stop) ||
        !call_find_typed(call, 1, ENTRY_LIST, &key))
        return;
    if (key.ref)
        list_reply_span(call, *key.ref, span_of(start, stop, list_length(*key.ref)));
    else
        reply_array(call->out, 0);
}

/* clang-format off */
const struct command_family list_commands = {"list", (const struct command_row[]){
    {"lpush", cmd_lpush, -3, CMD_PUSH | CMD_FAST, ONE_KEY, "key element...",
     "O(1) per element", "Add elements at the head of a list"},
    {"rpush", cmd_rpush, -3, CMD_PUSH | CMD_FAST, ONE_KEY, "key element...",
     "O(1) per element", "Add elements at the tail of a list"},
    {"lpushx", cmd_lpushx, -3, CMD_PUSH | CMD_FAST, ONE_KEY, "key element...",
     "O(1) per element", "Like LPUSH, but only if the list exists"},
    {"rpushx", cmd_rpushx, -3, CMD_PUSH | CMD_FAST, ONE_KEY, "key element...",
     "O(1) per element", "Like RPUSH, but only if the list exists"},
    {"lpushbound", cmd_lpushbound, -5, CMD_PUSH | CMD_FAST | CMD_OURS, ONE_KEY,
     "key maxlen <EVICT|REJECT> element...", "O(1) per element added or dropped",
     "LPUSH with a maximum length: EVICT drops from the tail, REJECT returns minus the excess"},
    {"rpushbound", cmd_rpushbound, -5, CMD_PUSH | CMD_FAST | CMD_OURS, ONE_KEY,
     "key maxlen <EVICT|REJECT> element...", "O(1) per element added or dropped",
     "RPUSH with a maximum length: EVICT drops from the head, REJECT returns minus the excess"},
    {"llen", cmd_llen, 2, CMD_READ | CMD_FAST, ONE_KEY, "key",
     "O(1)", "Return the length of a list"},
    {"lindex", cmd_lindex, 3, CMD_READ, ONE_KEY, "key index",
     "O(log n)", "Return the element at an index"},
    {"lrange", cmd_lrange, 4, CMD_READ, ONE_KEY, "key start stop",
     "O(log n + m)", "Return the elements between two indexes"},
    {0},
}};
/* clang-format on */
