/* Named items: a hash, or a set, whose items have empty values. A small one is a listpack of names
 * and values in turn, or of names alone. Past the limits it is a table of strings, for good.
 * A hash of a few KiB stays a listpack past them, and is then marked `outgrown`.
 *
 * The entry that holds a listpack must not be cold. The values in a hash's table may be.
 *
 * The reading functions serve sorted sets too, where an item's value is its score. */
#ifndef CORE_TYPES_MAP_H
#define CORE_TYPES_MAP_H

#include "core/cold/holder.h"

struct map_limits {
    int64_t count;     /* Of items. */
    int64_t length;    /* Of any name or value. */
    struct cold *cold; /* NULL for maps whose items never go cold. */
};

/* Its slices lie in the map, and are good until that changes, or in `digits`: do not copy it. The
 * name of a cold member is good during the visit, or until the next cold value is read. */
struct map_item {
    struct slice name, value;
    const struct entry *cold_value; /* Unless this is NULL, only map_read_value() has the value. */
    struct cold *cold;
    char digits[2][DECIMAL_SIZE];
};

/* Gives NULL, or why it cannot be read. *value is good until the next cold value is read. */
MUST_CHECK const char *map_read_value(const struct map_item *item, struct slice *value);

typedef void map_visitor(const struct map_item *item, void *context);

size_t map_length(const struct entry *map);
bool map_get(const struct entry *map, struct slice name, struct map_item *item);
void map_each(const struct entry *map, map_visitor *visit, void *context);
/* As table_scan(). A listpack is visited whole in one call. */
uint64_t map_scan(const struct entry *map, uint64_t cursor, map_visitor *visit, void *context);
/* The map must not be empty. */
void map_random(const struct entry *map, struct map_item *item);

/* True if the name is new. The slices must not lie inside the map. */
bool map_set(struct entry **map, struct slice name, struct slice value,
             const struct map_limits *limits);
/* True if the name was there. `name` may come from map_get() or map_random(). */
bool map_delete(struct entry **map, struct slice name);

/* Whether a map that is a listpack can stay one with this item, `added` to it or not. */
bool map_stays_packed(const struct entry *map, struct slice name, struct slice value, bool added,
                      const struct map_limits *limits);
/* Read the item at `at` in the map's listpack, and give where the next one starts. */
const uint8_t *map_read_packed(const struct entry *map, const uint8_t *at, struct map_item *item);

/* The operations of value.h, on a struct held_table. */
MUST_CHECK const char *map_copy(void *box, void **copied);
bool map_release(void *box, size_t *budget);
size_t map_memory(void *box, size_t samples);

#endif
