#include "core/types/map.h"

#include "core/base/hash.h"
#include "core/base/mem.h"
#include "core/cold/spill_order.h"
#include "core/containers/packed.h"
#include "core/types/integer_set.h"
#include "core/types/member.h"

/* Hard limits that apply regardless of the settings. They keep the listpack's count and size within
 * what its header can hold. */
enum { MOST_PACKED_ITEMS = 32767, MOST_PACKED_BYTES = 64 << 20 };

/* Up to these limits, a hash that has exceeded the configured limits stays a listpack. The typical
 * case is a job with a few long fields, which as a table would take twice the memory, compress less
 * well, and keep all its short fields in memory when spilled. The size is limited because using any
 * field of a cold listpack decompresses all of it. */
enum { MOST_OUTGROWN_FIELDS = 128, MOST_OUTGROWN_BYTES = 64 << 10 };

static size_t entries_per_item(const struct entry *map)
{
    return map->type == ENTRY_SET ? 1 : 2;
}

size_t map_length(const struct entry *map)
{
    if (map->boxed)
        return ((struct held_table *)entry_box(map))->table.count;
    return packed_count(map) / entries_per_item(map);
}

const struct table *map_table_by_name(const struct entry *value)
{
    bool has_one = value->boxed && (value->type == ENTRY_HASH || value->type == ENTRY_SET);
    return has_one ? &((struct held_table *)entry_box(value))->table : NULL;
}

const uint8_t *map_read_packed(const struct entry *map, const uint8_t *at, struct map_item *item)
{
    item->cold_value = NULL;
    item->name = packed_text(at, item->digits[0]);
    at += lp_entry_size(at);
    if (entries_per_item(map) == 1) {
        item->value = slice_of("");
        return at;
    }
    item->value = packed_text(at, item->digits[1]);
    return at + lp_entry_size(at);
}

/* Fills in *item from an entry of the map's table. For a sorted set, the caller must then set
 * item->name, because the entry's name may be a digest. */
static void read_entry(const struct entry *map, const struct entry *entry, struct map_item *item)
{
    bool is_member = map->type == ENTRY_ZSET;
    item->name = entry_name(entry);
    item->cold = ((struct held_table *)entry_box(map))->holder.cold;
    item->cold_value = !is_member && value_is_cold(entry) ? entry : NULL;
    item->value = is_member          ? member_score_bytes(entry)
                  : item->cold_value ? slice_of("")
                                     : text_get(entry);
}

const struct read_fault *map_read_value(const struct map_item *item, struct slice *value)
{
    struct entry **plain = NULL;
    const struct read_fault *fault =
        item->cold_value ? cold_value_read(item->cold, item->cold_value, &plain) : NULL;
    *value = plain && !fault ? text_get(*plain) : item->value;
    return fault;
}

static size_t find_integer(const struct entry *set, struct slice name)
{
    int64_t integer;
    size_t index;
    return decimal_parse(name.data, name.length, &integer) && integer_set_find(set, integer, &index)
               ? integer_set_offset(set, index)
               : LISTPACK_NONE;
}

static size_t find_packed(const struct entry *map, struct slice name)
{
    if (integer_set_is(map))
        return find_integer(map, name);
    const uint8_t *lp = entry_payload(map);
    return listpack_find(lp, listpack_first(lp), listpack_string(name.data, name.length),
                         entries_per_item(map) - 1);
}

static bool get_from_table(const struct entry *map, struct slice name, struct map_item *item)
{
    struct held_table *box = entry_box(map);
    char digest[HASH_DIGEST_SIZE];
    struct slice name_there =
        map->type == ENTRY_ZSET ? member_name(entry_box(map), name, digest) : name;
    uint64_t hash = hash_of(name_there);
    struct entry **ref = table_find(&box->table, name_there, hash);
    if (!ref)
        return false;
    if (map->type == ENTRY_HASH)
        holder_note_read(&box->holder, ref, tag_of_hash(hash));
    read_entry(map, *ref, item);
    item->name = name;
    return true;
}

bool map_get(const struct entry *map, struct slice name, struct map_item *item)
{
    if (map->boxed)
        return get_from_table(map, name, item);
    size_t position = find_packed(map, name);
    if (position != LISTPACK_NONE)
        map_read_packed(map, entry_payload(map) + position, item);
    return position != LISTPACK_NONE;
}

struct visit {
    const struct entry *map;
    map_visitor *visitor;
    void *context;
    const struct read_fault *fault;
};

static void visit_as_it_is(struct entry *entry, void *context)
{
    struct visit *visit = context;
    struct map_item item;
    struct entry *copy = NULL;
    if (visit->fault)
        return;
    read_entry(visit->map, entry, &item);
    if (visit->map->type == ENTRY_ZSET &&
        (visit->fault = member_open(entry_box(visit->map), entry, &item.name, &copy)))
        return;
    visit->visitor(&item, visit->context);
    if (copy)
        mem_free(copy);
}

static void visit_entry(struct entry *entry, void *context)
{
    struct held_table *box = entry_box(((struct visit *)context)->map);
    visit_as_it_is(holder_note_visit(&box->holder, entry), context);
}

void map_each_packed(const struct entry *map, map_visitor *visit, void *context)
{
    struct map_item item;
    for (const uint8_t *at = entry_payload(map) + LP_HEADER_SIZE; *at != LP_END;) {
        at = map_read_packed(map, at, &item);
        visit(&item, context);
    }
}

const struct read_fault *map_each(const struct entry *map, map_visitor *visit, void *context)
{
    struct visit state = {map, visit, context};
    if (map->boxed)
        table_each(entry_box(map), visit_entry, &state);
    else
        map_each_packed(map, visit, context);
    return state.fault;
}

const struct read_fault *map_each_in_bulk(const struct entry *map, map_visitor *visit,
                                          void *context)
{
    if (!map->boxed)
        return map_each(map, visit, context);
    const struct held_table *box = entry_box(map);
    struct visit state = {map, visit, context};
    spill_order_each(box->holder.cold, &box->table, visit_as_it_is, &state);
    return state.fault;
}

const struct read_fault *map_scan(const struct entry *map, uint64_t *cursor, map_visitor *visit,
                                  void *context)
{
    if (!map->boxed) {
        *cursor = 0;
        return map_each(map, visit, context);
    }
    struct visit state = {map, visit, context};
    *cursor = table_scan(entry_box(map), *cursor, visit_entry, &state);
    return state.fault;
}

const struct read_fault *map_random(const struct entry *map, struct map_item *item)
{
    if (!map->boxed) {
        size_t index = hash_random(map_length(map)) * entries_per_item(map);
        size_t offset = (integer_set_is(map) ? integer_set_offset : packed_offset)(map, index);
        map_read_packed(map, entry_payload(map) + offset, item);
        return NULL;
    }
    struct entry *entry = table_random(entry_box(map)), **plain = &entry;
    read_entry(map, entry, item);
    if (map->type != ENTRY_ZSET)
        return NULL;
    const struct read_fault *fault =
        value_is_cold(entry) ? cold_value_read(item->cold, entry, &plain) : NULL;
    if (!fault && value_is_cold(entry))
        fault = member_check(entry_box(map), *plain);
    if (!fault)
        item->name = member_plain_text(*plain);
    return fault;
}

bool map_stays_packed(const struct entry *map, struct slice name, struct slice value, bool added,
                      const struct map_limits *limits)
{
    return map_length(map) + added <= (size_t)MIN(limits->count, MOST_PACKED_ITEMS) &&
           MAX(name.length, value.length) <= (size_t)limits->length &&
           packed_bytes(map) + name.length + value.length <= MOST_PACKED_BYTES;
}

/* Returns whether a hash that is marked `outgrown` can stay a listpack if this item is set.
 * `position` is that of the item that it replaces, or LISTPACK_NONE. */
static bool may_outgrow(const struct entry *map, size_t position, struct slice name,
                        struct slice value, const struct map_limits *limits)
{
    size_t fields = map_length(map) + (position == LISTPACK_NONE);
    if (fields > (size_t)MIN(limits->count, MOST_OUTGROWN_FIELDS))
        return false;
    const uint8_t *lp = entry_payload(map);
    size_t bytes = packed_bytes(map) + value.length;
    if (position == LISTPACK_NONE)
        bytes += name.length;
    else
        bytes -= lp_entry_size(lp + listpack_next(lp, position));
    return bytes <= MOST_OUTGROWN_BYTES;
}

static struct held_table *new_box(struct cold *cold)
{
    struct held_table *box = mem_alloc(sizeof *box);
    *box = held_table_new(cold);
    return box;
}

/* Adds an item or replaces its value, and returns true if the name is new. */
static bool set_in_table(struct held_table *box, struct slice name, struct slice value)
{
    uint64_t hash = hash_of(name);
    struct entry **ref = table_find(&box->table, name, hash);
    bool added = !ref;
    if (ref && value_is_settled(*ref)) {
        cold_value_free(box->holder.cold, *ref);
        holder_note_rewrite(&box->holder, *ref = text_new(name, value), tag_of_hash(hash));
        return false;
    }
    if (added)
        ref = table_add(&box->table, text_new(name, value), hash);
    else
        text_set(ref, value);
    holder_note_write(&box->holder, *ref, tag_of_hash(hash));
    return added;
}

static void add_to_table(const struct map_item *item, void *box)
{
    set_in_table(box, item->name, item->value);
}

/* Replaces the value of the item at `position`, or appends an item if that is LISTPACK_NONE. */
static void set_packed(struct entry **map, size_t position, struct slice name, struct slice value)
{
    struct lp_encoded encoded;
    if (position == LISTPACK_NONE) {
        lp_encode(&encoded, name.data, name.length);
        packed_insert(map, packed_end(*map), &encoded);
    }
    if (entries_per_item(*map) == 1)
        return;
    lp_encode(&encoded, value.data, value.length);
    if (position == LISTPACK_NONE)
        packed_insert(map, packed_end(*map), &encoded);
    else
        packed_replace(map, listpack_next(entry_payload(*map), position), &encoded);
}

/* The next two set an item in a listpack, and *added to whether it is new. They return false, and
 * leave the items as they are, if the map has to become a table first. */

static bool try_to_add_integer(struct entry **set, int64_t integer, const struct map_limits *limits,
                               bool *added)
{
    size_t index;
    *added = !integer_set_find(*set, integer, &index);
    if (!*added)
        return true;
    if (packed_count(*set) >= (size_t)MIN(limits->integers, MOST_PACKED_ITEMS))
        return false;
    integer_set_insert(set, index, integer);
    return true;
}

static bool try_to_set_packed(struct entry **map, struct slice name, struct slice value,
                              const struct map_limits *limits, bool *added)
{
    int64_t integer;
    if (integer_set_is(*map) && decimal_parse(name.data, name.length, &integer))
        return try_to_add_integer(map, integer, limits, added);
    size_t position = find_packed(*map, name);
    *added = position == LISTPACK_NONE;
    bool fits = map_stays_packed(*map, name, value, *added, limits);
    if ((*map)->type == ENTRY_SET) {
        (*map)->is_unsorted = true;
    } else {
        (*map)->outgrown = (*map)->outgrown || !fits;
        fits = !(*map)->outgrown || may_outgrow(*map, position, name, value, limits);
    }
    if (fits)
        set_packed(map, position, name, value);
    return fits;
}

bool map_set(struct entry **map, struct slice name, struct slice value,
             const struct map_limits *limits)
{
    if (!(*map)->boxed) {
        bool added;
        if (try_to_set_packed(map, name, value, limits, &added))
            return added;
        struct held_table *box = new_box(limits->cold);
        map_each_packed(*map, add_to_table, box);
        entry_set_box(map, box);
    }
    return set_in_table(entry_box(*map), name, value);
}

bool map_delete(struct entry **map, struct slice name)
{
    if ((*map)->boxed) {
        uint64_t hash = hash_of(name);
        struct held_table *box = entry_box(*map);
        struct entry **ref = table_find(&box->table, name, hash);
        if (ref)
            cold_value_free(box->holder.cold, held_table_take(box, ref, hash));
        return ref != NULL;
    }
    size_t position = find_packed(*map, name);
    if (position == LISTPACK_NONE)
        return false;
    struct map_item item;
    const uint8_t *start = entry_payload(*map) + position;
    size_t size = (size_t)(map_read_packed(*map, start, &item) - start);
    packed_splice(map, position, size, 0, packed_count(*map) - entries_per_item(*map));
    packed_trim(map, 1);
    return true;
}

struct entry *map_new_large(struct slice name, struct cold *cold)
{
    return entry_new_boxed(name, ENTRY_HASH, new_box(cold));
}

static void adopt(struct held_table *box, struct entry *entry, uint64_t hash)
{
    table_add(&box->table, entry, hash);
    holder_adopt(&box->holder, entry, tag_of_hash(hash));
}

bool map_add_entry(struct entry *map, struct entry *entry)
{
    struct held_table *box = entry_box(map);
    uint64_t hash = hash_of(entry_name(entry));
    if (table_find(&box->table, entry_name(entry), hash))
        return false;
    adopt(box, entry, hash);
    return true;
}

struct copy {
    struct held_table *box;
    const struct read_fault *fault;
};

static void copy_entry(struct entry *entry, void *context)
{
    struct copy *copy = context;
    struct entry *duplicate;
    if (copy->fault || (copy->fault = cold_value_copy(copy->box->holder.cold, entry, &duplicate)))
        return;
    adopt(copy->box, duplicate, hash_of(entry_name(duplicate)));
}

const struct read_fault *map_copy(void *box, void **copied)
{
    struct held_table *map = box;
    struct copy copy = { *copied = new_box(map->holder.cold)};
    table_each(&map->table, copy_entry, &copy);
    return copy.fault;
}

static void free_entry(struct entry *entry, void *cold)
{
    cold_value_free(cold, entry);
}

bool map_release(void *box, size_t *budget)
{
    struct held_table *map = box;
    holder_close(&map->holder);
    return table_release(&map->table, budget, free_entry, map->holder.cold);
}

size_t map_memory(void *box, size_t samples)
{
    return table_memory(box, samples);
}
