/* Commands that pop elements from lists, blocking and non-blocking. */
#include "server/commands/list/list.h"

#include "core/base/number.h"
#include "server/commands/common/multi_pop.h"
#include "server/engine/handouts.h"
#include "server/engine/waiting/waiters.h"

static void reply_element(struct slice element, void *call)
{
    call_reply_slice(call, element);
}

static enum handout_source source_at(enum list_end end)
{
    return end == LIST_HEAD ? HANDOUT_HEAD : HANDOUT_TAIL;
}

static void pop_one(struct call *call, struct key *key, enum list_end end)
{
    size_t start = call->out->bytes.length;
    cold_set_access(call_cold(call), COLD_POPS);
    if (!call_check_read(call,
                         list_pop(key->ref, end, reply_element, call, call_list_limits(call))))
        return;
    CALL_JOURNAL(call, list_pop_name(end), key->name);
    handouts_note_element(call, key, source_at(end), start);
    call_changed(call, key, 1);
}

static bool reply_from_tail(struct call *call, const struct entry *list, size_t count)
{
    reply_array(call->out, count);
    return list_visit(call, list, list_length(list) - 1, count, false, reply_element, call);
}

static void pop_many(struct call *call, struct key *key, enum list_end end, int64_t most)
{
    size_t count = MIN((size_t)most, list_length(*key->ref)), start = call->out->bytes.length;
    cold_set_access(call_cold(call), COLD_POPS);
    if (count > 1)
        call_limit_reply(call, ROOM_FOR_REPLY);
    if (!list_load_for_end_cut(call, *key->ref, end, count) ||
        !(end == LIST_HEAD ? list_reply_span(call, *key->ref, (struct span){0, count})
                           : reply_from_tail(call, *key->ref, count)) ||
        count == 0)
        return;
    char digits[DECIMAL_SIZE];
    list_delete(key->ref, list_end_start(*key->ref, end, count), count, call_list_limits(call));
    CALL_JOURNAL(call, list_pop_name(end), key->name,
                 number_format_integer((int64_t)count, digits));
    handouts_note(call, key, source_at(end), start);
    call_changed(call, key, count);
}

/* Replays a pop. Nobody wants the elements, so a block that goes whole need not be readable. */
static void discard(struct call *call, struct key *key, enum list_end end, int64_t most)
{
    size_t count = MIN((size_t)most, list_length(*key->ref));
    if (!list_load_for_end_cut(call, *key->ref, end, count))
        return;
    list_delete(key->ref, list_end_start(*key->ref, end, count), count, call_list_limits(call));
    reply_null(call->out);
    call_changed(call, key, count);
}

static void pop(struct call *call, enum list_end end)
{
    struct key key;
    int64_t count = 1;
    bool counted = call->argc == 3;
    if ((call->argc > 3 && !call_fail_arity(call)) || (counted && !call_count(call, 2, &count)) ||
        !call_find_typed(call, 1, ENTRY_LIST, &key))
        return;
    if (!key.ref)
        (counted ? reply_null_array : reply_null)(call->out);
    else if (call->session->owner->is_replay && cold_is_replaying(call_cold(call)))
        discard(call, &key, end, count);
    else if (counted)
        pop_many(call, &key, end, count);
    else
        pop_one(call, &key, end);
}

static void cmd_lpop(struct call *call)
{
    pop(call, LIST_HEAD);
}

static void cmd_rpop(struct call *call)
{
    pop(call, LIST_TAIL);
}

static void blocking_pop(struct call *call, enum list_end end)
{
    struct key key;
    if (waiters_find_or_block(call, ENTRY_LIST, &key)) {
        reply_array(call->out, 2);
        call_reply_slice(call, key.name);
        pop_one(call, &key, end);
    }
}

static void cmd_blpop(struct call *call)
{
    blocking_pop(call, LIST_HEAD);
}

static void cmd_brpop(struct call *call)
{
    blocking_pop(call, LIST_TAIL);
}

static void cmd_lmpop(struct call *call)
{
    static const char *const ends[] = {"left", "right"};
    struct multi_pop pop;
    if (multi_pop_find(call, ENTRY_LIST, ends, &pop))
        pop_many(call, &pop.key, pop.second_end ? LIST_TAIL : LIST_HEAD, pop.count);
}

/* clang-format off */
const struct command_family list_pop_commands = {"list", (const struct command_row[]){
    {"lpop", cmd_lpop, -2, CMD_WRITE | CMD_TAKES | CMD_FAST, ONE_KEY, "key [count]",
     "O(1) per element", "Remove and return elements from the head of a list",
     .is_plain_pop = true},
    {"rpop", cmd_rpop, -2, CMD_WRITE | CMD_TAKES | CMD_FAST, ONE_KEY, "key [count]",
     "O(1) per element", "Remove and return elements from the tail of a list",
     .is_plain_pop = true},
    {"blpop", cmd_blpop, -3, CMD_WRITE | CMD_TAKES | CMD_BLOCKING | CMD_NO_SCRIPT, {1, -2, 1, 0},
     "key... timeout", "O(k)", "Like LPOP on the first non-empty list; block if all are empty",
     .is_plain_pop = true},
    {"brpop", cmd_brpop, -3, CMD_WRITE | CMD_TAKES | CMD_BLOCKING | CMD_NO_SCRIPT, {1, -2, 1, 0},
     "key... timeout", "O(k)", "Like RPOP on the first non-empty list; block if all are empty",
     .is_plain_pop = true},
    {"lmpop", cmd_lmpop, -4, CMD_WRITE | CMD_TAKES, {.counted_at = 1},
     "numkeys key... <LEFT|RIGHT> [COUNT count]",
     "O(k + m)", "Remove and return elements from the first non-empty list", .is_plain_pop = true},
    {"blmpop", cmd_lmpop, -5, CMD_WRITE | CMD_TAKES | CMD_BLOCKING, {.counted_at = 2},
     "timeout numkeys key... <LEFT|RIGHT> [COUNT count]",
     "O(k + m)", "Like LMPOP, but block if all the lists are empty", .is_plain_pop = true},
    {0},
}};
/* clang-format on */
