#include "core/types/zset.h"

#include "core/base/hash.h"
#include "core/base/mem.h"
#include "core/containers/packed.h"
#include "core/containers/tree.h"
#include "core/types/text.h"

struct zset {
    struct table members; /* First, so that map.h can read the box as a table. */
    struct tree order;    /* Points to the same entries, which therefore never move. */
};

static struct slice bytes_of(const double *score)
{
    return (struct slice){(const char *)score, sizeof *score};
}

static double score_of(const struct entry *member)
{
    return zset_score(&(struct map_item){.value = text_get(member)});
}

static bool tie_precedes(struct slice member, const struct zset_bound *bound)
{
    int order = bound->member.data ? slice_compare(member, bound->member) : 0;
    return order < 0 || (order == 0 && bound->after);
}

static bool slot_precedes(const struct tree_slot *slot, const void *target)
{
    const struct zset_bound *bound = target;
    if (!bound->any_score && slot->score != bound->score)
        return slot->score < bound->score;
    return tie_precedes(entry_name(slot->entry), bound);
}

/* The rank of a bound in a listpack, and the offset of the member that has that rank. */
static size_t search_packed(const struct entry *zset, const struct zset_bound *bound,
                            size_t *offset)
{
    const uint8_t *lp = entry_payload(zset), *at = lp + LP_HEADER_SIZE;
    size_t rank = 0;
    for (; *at != LP_END; rank++) {
        struct map_item item;
        const uint8_t *next = map_read_packed(zset, at, &item);
        double score = zset_score(&item);
        bool tied = bound->any_score || score == bound->score;
        if (tied ? !tie_precedes(item.name, bound) : score > bound->score)
            break;
        at = next;
    }
    *offset = (size_t)(at - lp);
    return rank;
}

size_t zset_rank(const struct entry *zset, const struct zset_bound *bound)
{
    if (zset->boxed)
        return tree_search(&((struct zset *)entry_box(zset))->order, slot_precedes, bound);
    return search_packed(zset, bound, &(size_t){0});
}

static size_t rank_of(const struct zset *zset, const struct entry *member)
{
    struct zset_bound bound = {.score = score_of(member), .member = entry_name(member)};
    return tree_search(&zset->order, slot_precedes, &bound);
}

static void add_to_order(struct zset *zset, struct entry *member)
{
    tree_insert(&zset->order, rank_of(zset, member),
                (struct tree_slot){.weight = 1, .entry = member, .score = score_of(member)});
}

static struct entry *take_from_order(struct zset *zset, size_t rank)
{
    struct tree_cursor cursor;
    tree_seek(&zset->order, rank, &cursor);
    struct entry *member = tree_slot(&cursor)->entry;
    tree_remove(&zset->order, &cursor);
    return member;
}

static void add_item(const struct map_item *item, void *box)
{
    struct zset *zset = box;
    struct entry *member = text_new(item->name, item->value);
    table_add(&zset->members, member, hash_of(item->name));
    add_to_order(zset, member);
}

static void insert_packed(struct entry **zset, struct slice member, double score)
{
    size_t offset;
    search_packed(*zset, &(struct zset_bound){.score = score, .member = member}, &offset);
    struct lp_encoded name, value;
    lp_encode(&name, member.data, member.length);
    lp_encode(&value, (const char *)&score, sizeof score);
    uint8_t *hole = packed_splice(zset, offset, 0, name.size + value.size, packed_count(*zset) + 2);
    lp_write(hole, &name);
    lp_write(hole + name.size, &value);
}

bool zset_set(struct entry **zset, struct slice member, double score,
              const struct map_limits *limits)
{
    bool was_packed_member = false;
    if (!(*zset)->boxed) {
        was_packed_member = map_delete(zset, member);
        if (map_stays_packed(*zset, member, slice_of(""), true, limits)) {
            insert_packed(zset, member, score == 0 ? 0 : score); /* As Redis: no -0 while small. */
            return !was_packed_member;
        }
        struct zset *box = mem_alloc_zeroed(sizeof *box);
        map_each(*zset, add_item, box);
        entry_set_box(zset, box);
    }
    struct zset *box = entry_box(*zset);
    uint64_t hash = hash_of(member);
    struct entry **ref = table_find(&box->members, member, hash);
    bool added = !ref;
    if (added) {
        ref = table_add(&box->members, text_new(member, bytes_of(&score)), hash);
    } else {
        take_from_order(box, rank_of(box, *ref));
        text_set(ref, bytes_of(&score));
    }
    add_to_order(box, *ref);
    return added && !was_packed_member;
}

void zset_delete_ranks(struct entry **zset, size_t rank, size_t count)
{
    if (!(*zset)->boxed) {
        packed_delete(zset, 2 * rank, 2 * count);
        packed_trim(zset, 1);
        return;
    }
    struct zset *box = entry_box(*zset);
    for (; count > 0; count--) {
        struct slice name = entry_name(take_from_order(box, rank));
        uint64_t hash = hash_of(name);
        mem_free(table_take(&box->members, table_find(&box->members, name, hash), hash));
    }
}

bool zset_delete(struct entry **zset, struct slice member)
{
    if (!(*zset)->boxed)
        return map_delete(zset, member);
    struct zset *box = entry_box(*zset);
    uint64_t hash = hash_of(member);
    struct entry **ref = table_find(&box->members, member, hash);
    if (ref) {
        take_from_order(box, rank_of(box, *ref));
        mem_free(table_take(&box->members, ref, hash));
    }
    return ref != NULL;
}

static void each_in_order(const struct zset *zset, size_t rank, size_t count, bool forward,
                          map_visitor *visit, void *context)
{
    struct tree_cursor cursor;
    struct map_item item;
    for (tree_seek(&zset->order, rank, &cursor); count-- > 0; tree_step(&cursor, forward)) {
        item.name = entry_name(tree_slot(&cursor)->entry);
        item.value = bytes_of(&tree_slot(&cursor)->score);
        visit(&item, context);
    }
}

void zset_each(const struct entry *zset, size_t rank, size_t count, bool forward,
               map_visitor *visit, void *context)
{
    if (count == 0)
        return;
    if (zset->boxed) {
        each_in_order(entry_box(zset), rank, count, forward, visit, context);
        return;
    }
    struct map_item item;
    for (const uint8_t *at = entry_payload(zset) + packed_offset(zset, 2 * rank); count-- > 0;) {
        const uint8_t *next = map_read_packed(zset, at, &item);
        visit(&item, context);
        if (forward) {
            at = next;
        } else if (count > 0) {
            at -= lp_size_before(at);
            at -= lp_size_before(at);
        }
    }
}

struct copy {
    struct entry *zset;
    const struct map_limits *limits;
};

static void copy_member(const struct map_item *item, void *context)
{
    struct copy *copy = context;
    zset_set(&copy->zset, item->name, zset_score(item), copy->limits);
}

struct entry *zset_extract(const struct entry *zset, size_t rank, size_t count, struct slice name,
                           const struct map_limits *limits)
{
    struct copy copy = {packed_new(name, ENTRY_ZSET, 0), limits};
    zset_each(zset, rank, count, true, copy_member, &copy);
    return copy.zset;
}

void *zset_copy(void *box)
{
    struct zset *zset = box, *copy = mem_alloc_zeroed(sizeof *copy);
    each_in_order(zset, 0, zset->members.count, true, add_item, copy);
    return copy;
}

bool zset_release(void *box, size_t *budget)
{
    struct zset *zset = box;
    return tree_release(&zset->order, budget, NULL) && map_release(&zset->members, budget);
}

size_t zset_memory(void *box, size_t samples)
{
    const struct zset *zset = box;
    return table_memory(&zset->members, samples) + tree_memory(&zset->order);
}
