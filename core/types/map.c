#include "core/types/map.h"

#include "core/base/hash.h"
#include "core/base/mem.h"
#include "core/containers/packed.h"
#include "core/types/text.h"

/* Whatever the settings say. They keep the listpack's count and size within its header. */
enum { MOST_PACKED_ITEMS = 32767, MOST_PACKED_BYTES = 64 << 20 };

static size_t entries_per_item(const struct entry *map)
{
    return map->type == ENTRY_SET ? 1 : 2;
}

size_t map_length(const struct entry *map)
{
    if (map->boxed)
        return ((struct table *)entry_box(map))->count;
    return packed_count(map) / entries_per_item(map);
}

const uint8_t *map_read_packed(const struct entry *map, const uint8_t *at, struct map_item *item)
{
    item->name = packed_text(at, item->digits[0]);
    at += lp_entry_size(at);
    if (entries_per_item(map) == 1) {
        item->value = slice_of("");
        return at;
    }
    item->value = packed_text(at, item->digits[1]);
    return at + lp_entry_size(at);
}

static void read_entry(const struct entry *entry, struct map_item *item)
{
    item->name = entry_name(entry);
    item->value = text_get(entry);
}

static size_t find_packed(const struct entry *map, struct slice name)
{
    const uint8_t *lp = entry_payload(map);
    return listpack_find(lp, listpack_first(lp), listpack_string(name.data, name.length),
                         entries_per_item(map) - 1);
}

bool map_get(const struct entry *map, struct slice name, struct map_item *item)
{
    if (map->boxed) {
        struct entry **ref = table_find(entry_box(map), name, hash_of(name));
        if (ref)
            read_entry(*ref, item);
        return ref != NULL;
    }
    size_t position = find_packed(map, name);
    if (position != LISTPACK_NONE)
        map_read_packed(map, entry_payload(map) + position, item);
    return position != LISTPACK_NONE;
}

struct visit {
    map_visitor *visitor;
    void *context;
};

static void visit_entry(struct entry *entry, void *context)
{
    const struct visit *visit = context;
    struct map_item item;
    read_entry(entry, &item);
    visit->visitor(&item, visit->context);
}

void map_each(const struct entry *map, map_visitor *visit, void *context)
{
    if (map->boxed) {
        table_each(entry_box(map), visit_entry, &(struct visit){visit, context});
        return;
    }
    struct map_item item;
    for (const uint8_t *at = entry_payload(map) + LP_HEADER_SIZE; *at != LP_END;) {
        at = map_read_packed(map, at, &item);
        visit(&item, context);
    }
}

uint64_t map_scan(const struct entry *map, uint64_t cursor, map_visitor *visit, void *context)
{
    if (map->boxed)
        return table_scan(entry_box(map), cursor, visit_entry, &(struct visit){visit, context});
    map_each(map, visit, context);
    return 0;
}

void map_random(const struct entry *map, struct map_item *item)
{
    if (map->boxed) {
        read_entry(table_random(entry_box(map)), item);
        return;
    }
    size_t index = hash_random(map_length(map)) * entries_per_item(map);
    map_read_packed(map, entry_payload(map) + packed_offset(map, index), item);
}

bool map_stays_packed(const struct entry *map, struct slice name, struct slice value, bool added,
                      const struct map_limits *limits)
{
    return map_length(map) + added <= (size_t)MIN(limits->count, MOST_PACKED_ITEMS) &&
           MAX(name.length, value.length) <= (size_t)limits->length &&
           packed_bytes(map) + name.length + value.length <= MOST_PACKED_BYTES;
}

static void add_to_table(const struct map_item *item, void *table)
{
    table_add(table, text_new(item->name, item->value), hash_of(item->name));
}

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

bool map_set(struct entry **map, struct slice name, struct slice value,
             const struct map_limits *limits)
{
    if (!(*map)->boxed) {
        size_t position = find_packed(*map, name);
        if (map_stays_packed(*map, name, value, position == LISTPACK_NONE, limits)) {
            set_packed(map, position, name, value);
            return position == LISTPACK_NONE;
        }
        struct table *table = mem_alloc_zeroed(sizeof *table);
        map_each(*map, add_to_table, table);
        entry_set_box(map, table);
    }
    uint64_t hash = hash_of(name);
    struct entry **ref = table_find(entry_box(*map), name, hash);
    if (ref)
        text_set(ref, value);
    else
        table_add(entry_box(*map), text_new(name, value), hash);
    return !ref;
}

bool map_delete(struct entry **map, struct slice name)
{
    if ((*map)->boxed) {
        uint64_t hash = hash_of(name);
        struct entry **ref = table_find(entry_box(*map), name, hash);
        if (ref)
            mem_free(table_take(entry_box(*map), ref, hash));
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

void *map_copy(void *box)
{
    struct table *copy = mem_alloc_zeroed(sizeof *copy);
    table_each(box, visit_entry, &(struct visit){add_to_table, copy});
    return copy;
}

static void free_entry(struct entry *entry, void *context)
{
    (void)context;
    mem_free(entry);
}

bool map_release(void *box, size_t *budget)
{
    return table_release(box, budget, free_entry, NULL);
}

size_t map_memory(void *box, size_t samples)
{
    return table_memory(box, samples);
}
