/* Set commands. Intersections, unions and differences are in combine.c. */
#include "server/commands/common/items.h"
#include "server/commands/keys/scan.h"
#include "server/engine/handouts.h"

#include <assert.h>

static bool add(struct call *call, struct entry **set, struct slice member)
{
    return map_set(set, member, slice_of(""), call_map_limits(call, ENTRY_SET));
}

static void cmd_sadd(struct call *call)
{
    struct key key;
    if (!call_find_typed(call, 1, ENTRY_SET, &key))
        return;
    call_create(call, &key, ENTRY_SET, 2);
    size_t added = 0;
    for (size_t at = 2; at < call->argc; at++)
        added += add(call, key.ref, call_arg(call, at));
    call_changed(call, &key, added);
    reply_count(call->out, added);
}

static void cmd_srem(struct call *call)
{
    items_remove(call, ENTRY_SET, map_delete);
}

static void cmd_scard(struct call *call)
{
    items_count(call, ENTRY_SET);
}

static void cmd_sismember(struct call *call)
{
    items_contain(call, ENTRY_SET);
}

static void cmd_smismember(struct call *call)
{
    struct key key;
    struct map_item item;
    if (!call_find_typed(call, 1, ENTRY_SET, &key))
        return;
    reply_array(call->out, call->argc - 2);
    for (size_t at = 2; at < call->argc; at++)
        reply_count(call->out, items_get(&key, call_arg(call, at), &item));
}

static void cmd_smembers(struct call *call)
{
    items_list(call, ENTRY_SET, reply_set, items_reply_name);
}

static void cmd_srandmember(struct call *call)
{
    items_random(call, ENTRY_SET, NULL, NULL);
}

static void cmd_sscan(struct call *call)
{
    scan_collection(call, ENTRY_SET);
}

/* Replies in the set's own order, as Redis does. */
static void pop_all(struct call *call, struct key *key)
{
    const struct read_fault *fault = map_each(*key->ref, items_reply_name, call);
    assert(!fault); /* The members of a set never go cold. */
    handouts_note(call, key, HANDOUT_SET, call->reply_start);
    CALL_JOURNAL(call, "DEL", key->name);
    db_delete(key);
}

/* Journals SREM with the chosen members, because replaying SPOP would choose different ones. */
static void pop_some(struct call *call, struct key *key, size_t count)
{
    struct journal_batch batch = {call, "SREM", key->name, count};
    for (size_t i = 0; i < count; i++) {
        struct map_item item;
        const struct read_fault *fault = map_random(*key->ref, &item);
        assert(!fault);
        call_reply_slice(call, item.name);
        call_journal_element(item.name, &batch);
        map_delete(key->ref, item.name);
    }
    handouts_note(call, key, HANDOUT_SET, call->reply_start);
}

static void cmd_spop(struct call *call)
{
    struct key key;
    int64_t most = 1;
    bool counted = call->argc == 3;
    if (!(call->argc <= 3 || call_fail_syntax(call)) || (counted && !call_count(call, 2, &most)) ||
        !call_find_typed(call, 1, ENTRY_SET, &key))
        return;
    size_t count = key.ref ? MIN((size_t)most, map_length(*key.ref)) : 0;
    if (count > 1 && !call_check_room(call, items_memory(*key.ref, count), ROOM_FOR_REPLY))
        return;
    if (counted)
        reply_set(call->out, count);
    else if (count == 0)
        reply_null(call->out);
    if (count == 0)
        return;
    if (counted && count == map_length(*key.ref))
        pop_all(call, &key);
    else
        pop_some(call, &key, count);
    call_changed(call, &key, count);
}

static void cmd_smove(struct call *call)
{
    struct key source, destination;
    struct map_item item;
    struct slice member = call_arg(call, 3);
    if (!call_find_typed(call, 1, ENTRY_SET, &source) ||
        (source.ref && !call_find_typed(call, 2, ENTRY_SET, &destination)))
        return;
    db_refresh(&source);
    bool found = items_get(&source, member, &item);
    if (found && !slice_equal(source.name, call_arg(call, 2))) {
        map_delete(source.ref, member);
        call_changed(call, &source, 1);
        destination = call_find(call, 2);
        call_create(call, &destination, ENTRY_SET, 3);
        call_changed(call, &destination, add(call, destination.ref, member));
    }
    reply_count(call->out, found);
}

/* clang-format off */
const struct command_family set_commands = {"set", (const struct command_row[]){
    {"sadd", cmd_sadd, -3, CMD_GROW | CMD_FAST, ONE_KEY, "key member...",
     "O(1) per member", "Add members to a set"},
    {"srem", cmd_srem, -3, CMD_WRITE | CMD_FAST, ONE_KEY, "key member...",
     "O(1) per member", "Remove members from a set"},
    {"scard", cmd_scard, 2, CMD_READ | CMD_FAST, ONE_KEY, "key",
     "O(1)", "Return the number of members in a set"},
    {"sismember", cmd_sismember, 3, CMD_READ | CMD_FAST, ONE_KEY, "key member",
     "O(1)", "Check whether a value is a member of a set"},
    {"smismember", cmd_smismember, -3, CMD_READ | CMD_FAST, ONE_KEY, "key member...",
     "O(1) per member", "Check whether each of several values is a member of a set"},
    {"smembers", cmd_smembers, 2, CMD_READ, ONE_KEY, "key", "O(n)", "Return all members of a set"},
    {"srandmember", cmd_srandmember, -2, CMD_READ, ONE_KEY, "key [count]",
     "O(m)", "Return random members; a negative count allows duplicates"},
    {"spop", cmd_spop, -2, CMD_WRITE | CMD_TAKES | CMD_FAST, ONE_KEY, "key [count]",
     "O(m)", "Remove and return random members", .is_plain_pop = true},
    {"smove", cmd_smove, 4, CMD_WRITE | CMD_TAKES | CMD_FAST, TWO_KEYS, "source destination member",
     "O(1)", "Move a member from one set to another"},
    {"sscan", cmd_sscan, -3, CMD_READ, ONE_KEY, "key cursor [MATCH pattern] [COUNT count]",
     "O(count)", "Iterate over the members of a set with a cursor"},
    {0},
}};
/* clang-format on */
