#include "server/commands/common/items.h"

#include "core/base/hash.h"
#include "core/containers/packed.h"
#include "core/types/value.h"

/* SRANDMEMBER and its relatives may return duplicates if the count is negative, so a tiny request
 * could ask for a reply of any size. The reply is therefore limited. Each item takes at least the 6
 * bytes of an empty bulk string. */
enum { MOST_REPEATED_BYTES = 256 << 20, LEAST_BYTES_PER_ITEM = 6 };

bool items_get(const struct key *key, struct slice name, struct map_item *item)
{
    return key->ref && map_get(*key->ref, name, item);
}

size_t items_memory(const struct entry *map, size_t count)
{
    enum { SAMPLES = 64 };
    return value_memory(map, MIN(count, SAMPLES)) / map_length(map) * count;
}

void items_reply_name(const struct map_item *item, void *call)
{
    call_reply_slice(call, item->name);
}

bool items_read_value(struct call *call, const struct map_item *item, struct slice *value)
{
    *value = item->value;
    return !item->cold_value ||
           (!call->fault && call_check_read(call, map_read_value(item, value)));
}

void items_reply_value(const struct map_item *item, void *call)
{
    struct slice value;
    if (items_read_value(call, item, &value))
        call_reply_slice(call, value);
}

void items_reply_both(const struct map_item *item, void *call)
{
    call_reply_slice(call, item->name);
    items_reply_value(item, call);
}

void items_count(struct call *call, enum entry_type type)
{
    struct key key;
    if (call_find_typed(call, 1, type, &key))
        reply_count(call->out, key.ref ? map_length(*key.ref) : 0);
}

void items_contain(struct call *call, enum entry_type type)
{
    struct key key;
    struct map_item item;
    if (call_find_typed(call, 1, type, &key))
        reply_count(call->out, items_get(&key, call_arg(call, 2), &item));
}

void items_remove(struct call *call, enum entry_type type,
                  bool (*remove)(struct entry **, struct slice))
{
    struct key key;
    if (!call_find_typed(call, 1, type, &key))
        return;
    size_t removed = 0;
    for (size_t at = 2; key.ref && at < call->argc; at++)
        removed += remove(key.ref, call_arg(call, at));
    call_changed(call, &key, removed);
    reply_count(call->out, removed);
}

void items_list(struct call *call, enum entry_type type,
                void (*reply_header)(struct reply *, size_t), map_visitor *reply_item)
{
    struct key key;
    if (!call_find_typed(call, 1, type, &key))
        return;
    reply_header(call->out, key.ref ? map_length(*key.ref) : 0);
    if (key.ref)
        call_check_read(call, map_each(*key.ref, reply_item, call));
}

void items_look_up(struct call *call, enum entry_type type, map_visitor *reply_item)
{
    struct key key;
    struct map_item item;
    if (!call_find_typed(call, 1, type, &key))
        return;
    if (call->command->row->arity < 0)
        reply_array(call->out, call->argc - 2);
    for (size_t at = 2; at < call->argc; at++) {
        if (items_get(&key, call_arg(call, at), &item))
            reply_item(&item, call);
        else
            reply_null(call->out);
    }
}

/* The state of a random selection of items. */
struct draw {
    struct call *call;
    const struct entry *map;
    map_visitor *reply_both;
    bool with_values;
    size_t wanted, unseen; /* The items still to be chosen, and the items not yet visited. */
};

static void reply_drawn(struct draw *draw, const struct map_item *item)
{
    if (draw->with_values && draw->call->out->resp3)
        reply_array(draw->call->out, 2);
    (draw->with_values ? draw->reply_both : items_reply_name)(item, draw->call);
    draw->wanted--;
}

/* Fills in *item with a random item. Returns false if the call has failed. */
static bool pick(struct draw *draw, struct map_item *item)
{
    struct call *call = draw->call;
    return !call->out->is_truncated && !call->fault &&
           call_check_read(call, map_random(draw->map, item));
}

static void draw_with_repeats(struct draw *draw)
{
    size_t reply_start = draw->call->reply_start;
    struct buffer *bytes = &draw->call->out->bytes;
    struct map_item item;
    while (draw->wanted > 0 && pick(draw, &item)) {
        if (draw->wanted > MOST_REPEATED_BYTES ||
            bytes->length - reply_start + draw->wanted * LEAST_BYTES_PER_ITEM >
                MOST_REPEATED_BYTES) {
            bytes->length = reply_start;
            call_fail(draw->call, "ERR value is out of range: the reply would be over 256 MiB");
            return;
        }
        reply_drawn(draw, &item);
    }
}

/* Selection sampling: chooses the item with probability wanted / unseen, so that one pass over the
 * map chooses exactly the requested number. */
static void maybe_draw(const struct map_item *item, void *context)
{
    struct draw *draw = context;
    if (hash_random(draw->unseen--) < draw->wanted)
        reply_drawn(draw, item);
}

/* Chooses distinct items. Makes one pass over the map if it is a listpack or more than a quarter of
 * it is wanted. Otherwise picks at random and skips duplicates. */
static void draw_distinct(struct draw *draw)
{
    if (!draw->map->boxed || draw->wanted > draw->unseen / 4) {
        call_check_read(draw->call, map_each(draw->map, maybe_draw, draw));
        return;
    }
    struct entry *drawn = packed_new(slice_of(""), ENTRY_SET, 0);
    struct map_item item;
    while (draw->wanted > 0 && pick(draw, &item)) {
        if (map_set(&drawn, item.name, slice_of(""), &(struct map_limits){0}))
            reply_drawn(draw, &item);
    }
    value_free(NULL, drawn);
}

static bool parse_draw(struct call *call, const char *option, int64_t *count, bool *with_values)
{
    if (!option && call->argc > 3)
        return call_fail_syntax(call);
    if (!call_integer_within(call, 2, -INT64_MAX, INT64_MAX, count))
        return false;
    *with_values = option && call->argc == 4 && call_arg_is(call, 3, option);
    if (call->argc > 3 && !*with_values)
        return call_fail_syntax(call);
    return !*with_values || (*count >= -INT64_MAX / 2 && *count <= INT64_MAX / 2) ||
           call_fail(call, "ERR value is out of range");
}

void items_random(struct call *call, enum entry_type type, const char *option,
                  map_visitor *reply_both)
{
    struct draw draw = {.call = call, .reply_both = reply_both};
    int64_t count = 0;
    struct key key;
    if ((call->argc > 2 && !parse_draw(call, option, &count, &draw.with_values)) ||
        !call_find_typed(call, 1, type, &key))
        return;
    if (!key.ref) {
        if (call->argc > 2)
            reply_array(call->out, 0);
        else
            reply_null(call->out);
        return;
    }
    draw.map = *key.ref;
    draw.unseen = map_length(draw.map);
    draw.wanted = call->argc == 2 ? 1
                  : count < 0     ? (size_t)-count
                                  : MIN((size_t)count, draw.unseen);
    if (call->argc > 2)
        reply_array(call->out, draw.wanted * (draw.with_values && !call->out->resp3 ? 2 : 1));
    if (count > 0)
        draw_distinct(&draw);
    else if (count < 0)
        draw_with_repeats(&draw);
    else if (draw.wanted > 0) {
        struct map_item item;
        if (pick(&draw, &item))
            reply_drawn(&draw, &item);
    }
}
