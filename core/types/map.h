/* A map is a collection of named items: a hash, or a set, whose items have empty values. A small
 * map is a listpack of alternating names and values (for a set, of names only). A map that exceeds
 * its limits becomes a hash table of string entries, and never converts back. As an exception, a
 * hash of up to 128 fields and 64 KiB stays a listpack beyond the limits, and is marked `outgrown`.
 * A set that has had only integers is a sorted listpack with a limit of its own, as Redis's intset
 * is.
 *
 * An entry that holds a listpack must not be cold when it is passed to these functions. The values
 * in a hash's table may be cold.
 *
 * The functions that only read also accept sorted sets, where an item's value is its score.
 * Only there can a name be cold, so map_each(), map_scan() and map_random() never fail for a hash
 * or set. */
#ifndef CORE_TYPES_MAP_H
#define CORE_TYPES_MAP_H

#include "core/cold/held_table.h"

/* The limits up to which a map is stored as a listpack. */
struct map_limits {
    int64_t count;     /* The maximum number of items. */
    int64_t length;    /* The maximum length of a name or value. */
    struct cold *cold; /* NULL for maps whose items never go cold. */
    int64_t integers;  /* The maximum number of members of a set of integers. */
};

/* One item of a map. Its slices point either into the map, and are valid until the map changes, or
 * into `digits`, so do not copy this struct. The name of a cold sorted set member is valid only
 * during the visitor's call or, from map_random(), until the next cold value is read. */
struct map_item {
    struct slice name, value;
    /* If not NULL, the value is cold and `value` is empty: call map_read_value() to get it. */
    const struct entry *cold_value;
    struct cold *cold;
    char digits[2][DECIMAL_SIZE];
};

/* Stores the item's value in *value, decompressing it if it is cold. *value is valid until the next
 * cold value is read. */
MUST_CHECK const struct read_fault *map_read_value(const struct map_item *item,
                                                   struct slice *value);

typedef void map_visitor(const struct map_item *item, void *context);

size_t map_length(const struct entry *map);
/* Returns the table in which a large hash or set finds its items by name, for prefetching. Returns
 * NULL for any other value. */
const struct table *map_table_by_name(const struct entry *value);
/* Looks up `name` and fills in *item. Returns false if there is no such item. */
bool map_get(const struct entry *map, struct slice name, struct map_item *item);
/* Visits every item. On failure, only some have been visited. */
MUST_CHECK const struct read_fault *map_each(const struct entry *map, map_visitor *visit,
                                             void *context);
/* Like map_each(), in the order that is quickest to read from the spill file. The visitor must not
 * use the map. */
MUST_CHECK const struct read_fault *map_each_in_bulk(const struct entry *map, map_visitor *visit,
                                                     void *context);
/* Like map_each(), for a map that is a listpack. */
void map_each_packed(const struct entry *map, map_visitor *visit, void *context);
/* Iterates like table_scan(), and advances *cursor. A listpack is visited entirely in one call. */
MUST_CHECK const struct read_fault *map_scan(const struct entry *map, uint64_t *cursor,
                                             map_visitor *visit, void *context);
/* Fills in *item with a random item. The map must not be empty. */
MUST_CHECK const struct read_fault *map_random(const struct entry *map, struct map_item *item);

/* Adds an item or replaces its value, and returns true if the name is new. `name` and `value` must
 * not point into the map. */
bool map_set(struct entry **map, struct slice name, struct slice value,
             const struct map_limits *limits);
/* Deletes an item, and returns true if it existed. `name` may come from map_get() or
 * map_random(). */
bool map_delete(struct entry **map, struct slice name);

/* Returns whether a map that is a listpack stays within its limits if this item is set. `added`
 * says whether the item is new. */
bool map_stays_packed(const struct entry *map, struct slice name, struct slice value, bool added,
                      const struct map_limits *limits);
/* Reads the item at `at` in the map's listpack, and returns the start of the next item. */
const uint8_t *map_read_packed(const struct entry *map, const uint8_t *at, struct map_item *item);

/* For files that hold the entries of a large hash as they are. The first function returns an empty
 * hash. The second adds an entry and takes it over, or returns false if its name is there already.
 */
struct entry *map_new_large(struct slice name, struct cold *cold);
bool map_add_entry(struct entry *map, struct entry *entry);

/* These implement value_copy(), value_release() and value_memory() for the box of a large map,
 * which is a struct held_table. The caller frees *copied even if copying fails. */
MUST_CHECK const struct read_fault *map_copy(void *box, void **copied);
bool map_release(void *box, size_t *budget);
size_t map_memory(void *box, size_t samples);

#endif
