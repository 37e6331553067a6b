#include "core/types/zset.h"

#include "core/base/hash.h"
#include "core/base/mem.h"
#include "core/cold/cold.h"
#include "core/containers/packed.h"
#include "core/containers/tree.h"
#include "core/types/member.h"

struct zset {
    struct held_table members; /* Must be first, because map.c reads the box as a held_table. */
    struct tree order;         /* The entries of `members`, in sorted order. */
};

/* What slot_precedes() compares a slot with. */
struct target {
    struct cold *cold;
    const struct zset_bound *bound;
    const struct entry *entry; /* The entry of the bound's member, or NULL if unknown. */
};

/* Returns whether a member precedes the bound, given that their scores are equal or ignored. */
static bool tie_precedes(struct slice member, const struct zset_bound *bound)
{
    int order = bound->member.data ? slice_compare(member, bound->member) : 0;
    return order < 0 || (order == 0 && bound->after);
}

static bool slot_precedes(const struct tree_slot *slot, const void *context)
{
    const struct target *target = context;
    const struct zset_bound *bound = target->bound;
    if (!bound->any_score && slot->score != bound->score)
        return slot->score < bound->score;
    if (!bound->member.data || slot->entry == target->entry)
        return bound->after;
    struct entry *decompressed;
    bool precedes = tie_precedes(member_text(target->cold, slot->entry, &decompressed), bound);
    if (decompressed)
        mem_free(decompressed);
    return precedes;
}

/* Returns the rank of a bound in a listpack, and stores the offset of that rank in *offset. */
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

double zset_lowest_score(const struct entry *zset)
{
    struct tree_cursor cursor;
    struct map_item item;
    if (zset->boxed)
        return tree_edge(&((struct zset *)entry_box(zset))->order, false, &cursor)->score;
    map_read_packed(zset, entry_payload(zset) + LP_HEADER_SIZE, &item);
    return zset_score(&item);
}

size_t zset_rank(const struct entry *zset, const struct zset_bound *bound)
{
    if (!zset->boxed)
        return search_packed(zset, bound, &(size_t){0});
    const struct zset *box = entry_box(zset);
    return tree_search(&box->order, slot_precedes,
                       &(struct target){box->members.holder.cold, bound});
}

/* Returns the rank that a member's entry has in the order, or would have if it were inserted. */
static size_t rank_of(const struct zset *zset, const struct entry *entry, struct slice member)
{
    struct zset_bound bound = {.score = member_score(entry), .member = member};
    return tree_search(&zset->order, slot_precedes,
                       &(struct target){zset->members.holder.cold, &bound, entry});
}

static void add_to_order(struct zset *zset, struct entry *entry, size_t rank)
{
    tree_insert(&zset->order, rank,
                (struct tree_slot){.weight = 1, .entry = entry, .score = member_score(entry)});
}

static struct entry *take_from_order(struct zset *zset, size_t rank)
{
    struct tree_cursor cursor;
    tree_seek(&zset->order, rank, &cursor);
    struct entry *member = tree_slot(&cursor)->entry;
    tree_remove(&zset->order, &cursor);
    return member;
}

/* Updates the order when cold storage replaces a member's entry with a compressed or decompressed
 * one. */
static void repoint(struct holder *holder, const struct entry *old, struct entry *replacement)
{
    struct zset *zset = CONTAINER_OF(holder, struct zset, members.holder);
    struct entry *plain;
    struct tree_cursor cursor;
    tree_seek(&zset->order, rank_of(zset, old, member_text(holder->cold, old, &plain)), &cursor);
    tree_slot(&cursor)->entry = replacement;
    mem_free(plain);
}

static size_t nothing(struct holder *holder)
{
    (void)holder;
    return 0;
}
static size_t note_spillable(struct holder *holder, struct entry *entry, struct tag tag)
{
    (void)entry;
    (void)tag;
    return nothing(holder);
}

static struct zset *new_box(struct cold *cold)
{
    static const struct holder_kind kind = {held_table_find,
                                            held_table_prefetch,
                                            held_table_tag_of,
                                            held_table_scan,
                                            repoint,
                                            note_spillable,
                                            nothing};
    struct zset *box = mem_alloc(sizeof *box);
    *box = (struct zset){.members.holder = {cold, &kind}};
    return box;
}

/* Adds a member or changes its score, and returns true if the member is new. */
static bool set_in_box(struct zset *zset, struct slice member, double score)
{
    char digest[HASH_DIGEST_SIZE];
    struct slice name = member_name(member, digest);
    uint64_t hash = hash_of(name);
    struct entry **ref = table_find(&zset->members.table, name, hash);
    bool added = !ref;
    if (added) {
        ref = table_add(&zset->members.table, member_new(name, member, score), hash);
        holder_note_write(&zset->members.holder, *ref, tag_of_hash(hash));
    } else {
        take_from_order(zset, rank_of(zset, *ref, member));
        member_set_score(*ref, score);
    }
    add_to_order(zset, *ref, rank_of(zset, *ref, member));
    return added;
}

static void add_item(const struct map_item *item, void *box)
{
    set_in_box(box, item->name, zset_score(item));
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
            /* As in Redis, a small sorted set stores -0 as 0. */
            insert_packed(zset, member, score == 0 ? 0 : score);
            return !was_packed_member;
        }
        struct zset *box = new_box(limits->cold);
        map_each(*zset, add_item, box);
        entry_set_box(zset, box);
    }
    return set_in_box(entry_box(*zset), member, score) && !was_packed_member;
}

static void free_member(struct zset *zset, struct entry **ref, uint64_t hash)
{
    cold_value_free(zset->members.holder.cold, table_take(&zset->members.table, ref, hash));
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
        free_member(box, table_find(&box->members.table, name, hash), hash);
    }
}

bool zset_delete(struct entry **zset, struct slice member)
{
    if (!(*zset)->boxed)
        return map_delete(zset, member);
    struct zset *box = entry_box(*zset);
    char digest[HASH_DIGEST_SIZE];
    struct slice name = member_name(member, digest);
    uint64_t hash = hash_of(name);
    struct entry **ref = table_find(&box->members.table, name, hash);
    if (ref) {
        take_from_order(box, rank_of(box, *ref, member));
        free_member(box, ref, hash);
    }
    return ref != NULL;
}

static void each_in_order(struct zset *zset, size_t rank, size_t count, bool forward,
                          map_visitor *visit, void *context)
{
    struct tree_cursor cursor;
    struct map_item item = {0};
    for (tree_seek(&zset->order, rank, &cursor); count-- > 0; tree_step(&cursor, forward)) {
        struct entry *decompressed;
        const struct entry *entry =
            holder_note_visit(&zset->members.holder, tree_slot(&cursor)->entry);
        item.name = member_text(zset->members.holder.cold, entry, &decompressed);
        item.value = member_score_bytes(entry);
        visit(&item, context);
        if (decompressed)
            mem_free(decompressed);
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
    if (copy->limits->cold)
        cold_keep_up(copy->limits->cold);
}

struct entry *zset_extract(const struct entry *zset, size_t rank, size_t count, struct slice name,
                           const struct map_limits *limits)
{
    struct copy copy = {packed_new(name, ENTRY_ZSET, 0), limits};
    zset_each(zset, rank, count, true, copy_member, &copy);
    return copy.zset;
}

const struct read_fault *zset_copy(void *box, void **copied)
{
    struct zset *zset = box, *copy = *copied = new_box(zset->members.holder.cold);
    struct tree_cursor cursor;
    for (const struct tree_slot *slot = tree_first(&zset->order, &cursor); slot;
         slot = tree_step(&cursor, true)) {
        struct entry *entry;
        const struct read_fault *fault =
            cold_value_copy(copy->members.holder.cold, slot->entry, &entry);
        if (fault)
            return fault;
        uint64_t hash = hash_of(entry_name(entry));
        table_add(&copy->members.table, entry, hash);
        add_to_order(copy, entry, copy->order.weight);
        holder_adopt(&copy->members.holder, entry, tag_of_hash(hash));
    }
    return NULL;
}

bool zset_release(void *box, size_t *budget)
{
    struct zset *zset = box;
    holder_close(&zset->members.holder);
    return tree_release(&zset->order, budget, NULL, NULL) && map_release(&zset->members, budget);
}

size_t zset_memory(void *box, size_t samples)
{
    const struct zset *zset = box;
    return table_memory(&zset->members.table, samples) + tree_memory(&zset->order);
}
