#include "core/types/zset.h"

#include "core/base/mem.h"
#include "core/cold/cold.h"
#include "core/cold/held_tree.h"
#include "core/containers/packed.h"
#include "core/types/member.h"
#include "core/types/order.h"

#include <assert.h>

struct zset {
    struct member_table members; /* Must be first, because map.c reads the box as that. */
    struct tree order;           /* The entries of `members`, in sorted order. */
    bool has_spilled;            /* A member is spilled, or has been. */
    double latest_score;         /* Of the member that was put last. */
};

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
        if (tied ? !order_tie_precedes(item.name, bound) : score > bound->score)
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

size_t zset_count_up_to(const struct entry *zset, double score)
{
    if (!zset->boxed)
        return search_packed(zset, &(struct zset_bound){score, .after = true}, &(size_t){0});
    return order_rank_of_score(&((struct zset *)entry_box(zset))->order, score, true);
}

const struct read_fault *zset_rank(const struct entry *zset, const struct zset_bound *bound,
                                   size_t *rank)
{
    if (!zset->boxed) {
        *rank = search_packed(zset, bound, &(size_t){0});
        return NULL;
    }
    const struct zset *box = entry_box(zset);
    return order_rank_of_bound(&box->order, box->members.held.holder.cold, bound, rank);
}

bool zset_has_spilled(const struct entry *zset)
{
    return zset->boxed && ((struct zset *)entry_box(zset))->has_spilled;
}

bool zset_is_spilled(const struct entry *zset, size_t rank)
{
    if (!zset->boxed)
        return false;
    struct tree_cursor cursor;
    tree_seek(&((struct zset *)entry_box(zset))->order, rank, &cursor);
    return tree_slot(&cursor)->entry->state == VALUE_SPILLED;
}

static void look_up_in_box(const struct zset *zset, struct slice member, struct zset_lookup *lookup)
{
    lookup->member = member;
    lookup->name = member_name(&zset->members, member, lookup->digest);
    lookup->hash = hash_of(lookup->name);
    lookup->ref = table_find(&zset->members.held.table, lookup->name, lookup->hash);
    lookup->exists = lookup->ref != NULL;
    lookup->score = lookup->ref ? member_score(*lookup->ref) : 0;
}

void zset_look_up(const struct entry *zset, struct slice member, struct zset_lookup *lookup)
{
    if (zset && zset->boxed) {
        look_up_in_box(entry_box(zset), member, lookup);
        return;
    }
    struct map_item item;
    bool exists = zset && map_get(zset, member, &item);
    *lookup = (struct zset_lookup){member, exists, exists ? zset_score(&item) : 0};
}

static size_t rank_in_box(const struct zset *zset, const struct zset_lookup *lookup)
{
    return order_rank_of_entry(&zset->order, zset->members.held.holder.cold, *lookup->ref,
                               lookup->member);
}

size_t zset_rank_of(const struct entry *zset, const struct zset_lookup *lookup)
{
    if (zset->boxed)
        return rank_in_box(entry_box(zset), lookup);
    return search_packed(zset, &(struct zset_bound){lookup->score, lookup->member}, &(size_t){0});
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

static struct zset *zset_of(struct holder *holder)
{
    return CONTAINER_OF(holder, struct zset, members.held.holder);
}

/* Updates the order when cold storage replaces a member's entry with another form of it. */
static void repoint(struct holder *holder, const struct entry *old, struct entry *replacement)
{
    struct zset *zset = zset_of(holder);
    const struct entry *plain = value_is_cold(old) ? replacement : old;
    struct slice member = value_is_cold(plain) ? (struct slice){0} : member_plain_text(plain);
    struct tree_cursor cursor;
    tree_seek(&zset->order, order_rank_of_entry(&zset->order, holder->cold, old, member), &cursor);
    tree_slot(&cursor)->entry = replacement;
    tree_set_weight(&zset->order, &cursor, 1);
}

static size_t note_spillable(struct holder *holder, struct entry *entry, struct tag tag)
{
    (void)tag;
    if (!value_is_cold(entry)) /* Otherwise repoint() has just marked its slot as changed. */
        repoint(holder, entry, entry);
    return zset_of(holder)->order.weight;
}

static size_t spill_distance(struct holder *holder)
{
    return held_tree_distance(holder->cold, &zset_of(holder)->order);
}

/* Spills the members with the highest scores, which are the furthest from being due. */
static bool spill(struct holder *holder)
{
    struct zset *zset = zset_of(holder);
    struct value_batch batch;
    struct entry **in_table[VALUES_PER_BATCH];
    held_tree_pick(holder->cold, &zset->order, &batch);
    for (size_t i = 0; i < batch.count; i++) {
        struct slice name = entry_name(*batch.refs[i]);
        in_table[i] = table_find(&zset->members.held.table, name, hash_of(name));
    }
    size_t spilled = value_batch_spill(holder->cold, &batch);
    for (size_t i = 0; i < batch.count; i++)
        *in_table[i] = *batch.refs[i];
    zset->has_spilled |= spilled > 0;
    return spilled == batch.count;
}

static const struct read_fault *check(struct holder *holder, const struct entry *plain)
{
    return member_check(&zset_of(holder)->members, plain);
}

static struct zset *new_box(struct cold *cold)
{
    static const struct holder_kind kind = {
        held_table_find, held_table_prefetch, held_table_tag_of, held_table_scan,
        repoint,         note_spillable,      spill_distance,    spill,
        .check = check};
    struct zset *box = mem_alloc(sizeof *box);
    *box = (struct zset){.members = {{.holder = {cold, &kind}}, {hash_secret(), hash_secret()}}};
    return box;
}

/* Adds a member that is not in the set, and belongs at `rank`. */
static void add_to_box(struct zset *zset, const struct zset_lookup *lookup, double score,
                       size_t rank)
{
    struct entry *entry = member_new(lookup->name, lookup->member, score);
    table_add(&zset->members.held.table, entry, lookup->hash);
    add_to_order(zset, entry, rank);
    holder_note_write(&zset->members.held.holder, entry, tag_of_hash(lookup->hash));
}

/* Sets *rank to where a member that is not in the order belongs. */
static const struct read_fault *find_place(struct zset *zset, struct slice member, double score,
                                           size_t *rank)
{
    struct zset_bound bound = {score, member};
    /* A run of equal scores is often in order, as from a snapshot or QTAKE. Each member then
     * belongs next to the one before it, which is still plain. */
    bool is_in_run = score == zset->latest_score;
    zset->latest_score = score;
    if (is_in_run && order_rank_without_reading(&zset->order, &bound, rank))
        return NULL;
    return order_rank_of_bound(&zset->order, zset->members.held.holder.cold, &bound, rank);
}

static const struct read_fault *put_in_box(struct zset *zset, const struct zset_lookup *lookup,
                                           double score, struct zset_change *change)
{
    struct entry *entry = NULL;
    if (lookup->exists) {
        change->old_rank = rank_in_box(zset, lookup);
        entry = take_from_order(zset, change->old_rank);
    }
    const struct read_fault *fault = find_place(zset, lookup->member, score, &change->rank);
    if (entry) {
        member_set_score(entry, fault ? lookup->score : score);
        add_to_order(zset, entry, fault ? change->old_rank : change->rank);
    } else if (!fault) {
        add_to_box(zset, lookup, score, change->rank);
    }
    return fault;
}

static void append_item(const struct map_item *item, void *context)
{
    struct zset *zset = context;
    struct zset_lookup lookup;
    look_up_in_box(zset, item->name, &lookup);
    add_to_box(zset, &lookup, zset_score(item), zset->order.weight);
}

/* Inserts a member that is not in the listpack, and returns its rank. */
static size_t insert_packed(struct entry **zset, struct slice member, double score)
{
    size_t offset, rank = search_packed(*zset, &(struct zset_bound){score, member}, &offset);
    struct lp_encoded name, value;
    lp_encode(&name, member.data, member.length);
    lp_encode(&value, (const char *)&score, sizeof score);
    uint8_t *hole = packed_splice(zset, offset, 0, name.size + value.size, packed_count(*zset) + 2);
    lp_write(hole, &name);
    lp_write(hole + name.size, &value);
    return rank;
}

const struct read_fault *zset_put(struct entry **zset, struct zset_lookup *lookup, double score,
                                  const struct map_limits *limits, struct zset_change *change)
{
    assert(*zset); /* Only a lookup may be for a set that does not exist. */
    *change = (struct zset_change){.is_new = !lookup->exists, .old_score = lookup->score};
    if (!(*zset)->boxed) {
        if (lookup->exists)
            map_delete(zset, lookup->member);
        if (map_stays_packed(*zset, lookup->member, slice_of(""), true, limits)) {
            /* As in Redis, a small sorted set stores -0 as 0. */
            change->rank = insert_packed(zset, lookup->member, score == 0 ? 0 : score);
            return NULL;
        }
        struct zset *box = new_box(limits->cold);
        map_each_packed(*zset, append_item, box);
        entry_set_box(zset, box);
        look_up_in_box(box, lookup->member, lookup);
    }
    return put_in_box(entry_box(*zset), lookup, score, change);
}

const struct read_fault *zset_set(struct entry **zset, struct slice member, double score,
                                  const struct map_limits *limits, struct zset_change *change)
{
    struct zset_lookup lookup;
    zset_look_up(*zset, member, &lookup);
    return zset_put(zset, &lookup, score, limits, change);
}

void zset_undo(struct entry **zset, const struct zset_change *changes, size_t count)
{
    assert((*zset)->boxed);
    struct zset *box = entry_box(*zset);
    while (count-- > 0) {
        const struct zset_change *change = &changes[count];
        if (change->is_new) {
            zset_delete_ranks(zset, change->rank, 1);
        } else {
            struct entry *entry = take_from_order(box, change->rank);
            member_set_score(entry, change->old_score);
            add_to_order(box, entry, change->old_rank);
        }
    }
}

void zset_delete_ranks(struct entry **zset, size_t rank, size_t count)
{
    if (!(*zset)->boxed) {
        packed_delete(zset, 2 * rank, 2 * count);
        packed_trim(zset, 1);
        return;
    }
    struct zset *box = entry_box(*zset);
    struct held_table *held = &box->members.held;
    for (; count > 0; count--) {
        struct slice name = entry_name(take_from_order(box, rank));
        cold_value_free(held->holder.cold, table_take_named(&held->table, name));
    }
}

bool zset_delete(struct entry **zset, struct slice member)
{
    if (!(*zset)->boxed)
        return map_delete(zset, member);
    struct zset *box = entry_box(*zset);
    struct zset_lookup lookup;
    look_up_in_box(box, member, &lookup);
    if (lookup.exists) {
        take_from_order(box, rank_in_box(box, &lookup));
        cold_value_free(box->members.held.holder.cold,
                        table_take(&box->members.held.table, lookup.ref, lookup.hash));
    }
    return lookup.exists;
}

static const struct read_fault *each_in_order(struct zset *zset, size_t rank, size_t count,
                                              bool forward, map_visitor *visit, void *context)
{
    struct holder *holder = &zset->members.held.holder;
    struct tree_cursor cursor;
    struct map_item item = {0};
    for (tree_seek(&zset->order, rank, &cursor); count-- > 0; tree_step(&cursor, forward)) {
        struct entry *copy;
        const struct entry *entry = holder_note_visit(holder, tree_slot(&cursor)->entry);
        const struct read_fault *fault = member_open(&zset->members, entry, &item.name, &copy);
        if (fault)
            return fault;
        item.value = member_score_bytes(entry);
        visit(&item, context);
        if (copy)
            mem_free(copy);
    }
    return NULL;
}

const struct read_fault *zset_each(const struct entry *zset, size_t rank, size_t count,
                                   bool forward, map_visitor *visit, void *context)
{
    if (count == 0)
        return NULL;
    if (zset->boxed)
        return each_in_order(entry_box(zset), rank, count, forward, visit, context);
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
    return NULL;
}

const struct read_fault *zset_build(struct entry **zset, struct zset_lookup *lookup, double score,
                                    const struct map_limits *limits)
{
    size_t before = mem_counted();
    const struct read_fault *fault =
        zset_put(zset, lookup, score, limits, &(struct zset_change){0});
    if (!fault && limits->cold) {
        cold_keep_up(limits->cold);
        cold_offset_growth(limits->cold, before);
    }
    return fault;
}

struct extract {
    struct entry **copy;
    const struct map_limits *limits;
    size_t most_used;
    const struct read_fault *fault;
};

static void copy_member(const struct map_item *item, void *context)
{
    struct extract *extract = context;
    struct zset_lookup lookup;
    if (!extract->fault && mem_used() > extract->most_used)
        extract->fault = &read_fault_no_room;
    if (extract->fault)
        return;
    zset_look_up(*extract->copy, item->name, &lookup);
    extract->fault = zset_build(extract->copy, &lookup, zset_score(item), extract->limits);
}

const struct read_fault *zset_extract(const struct entry *zset, size_t rank, size_t count,
                                      struct entry **copy, const struct map_limits *limits,
                                      size_t room)
{
    struct extract extract = {copy, limits, mem_used() + room};
    const struct read_fault *fault = zset_each(zset, rank, count, true, copy_member, &extract);
    return fault ? fault : extract.fault;
}

void zset_reorder(struct entry *zset, struct entry *(*entry_at)(size_t rank, void *context),
                  void *context)
{
    struct zset *box = entry_box(zset);
    size_t count = box->order.weight;
    tree_release(&box->order, &(size_t){SIZE_MAX}, NULL, NULL);
    for (size_t rank = 0; rank < count; rank++)
        add_to_order(box, entry_at(rank, context), rank);
}

static void append_entry(struct zset *zset, struct entry *entry, uint64_t hash)
{
    table_add(&zset->members.held.table, entry, hash);
    add_to_order(zset, entry, zset->order.weight);
    holder_adopt(&zset->members.held.holder, entry, tag_of_hash(hash));
    zset->has_spilled |= entry->state == VALUE_SPILLED;
}

struct entry *zset_new_large(struct slice name, struct cold *cold)
{
    return entry_new_boxed(name, ENTRY_ZSET, new_box(cold));
}

bool zset_append_entry(struct entry *zset, struct entry *entry)
{
    struct zset *box = entry_box(zset);
    uint64_t hash = hash_of(entry_name(entry));
    if (table_find(&box->members.held.table, entry_name(entry), hash))
        return false;
    append_entry(box, entry, hash);
    return true;
}

const struct tree *zset_order(const struct entry *zset)
{
    return &((struct zset *)entry_box(zset))->order;
}

const struct read_fault *zset_copy(void *box, void **copied)
{
    struct zset *zset = box, *copy = *copied = new_box(zset->members.held.holder.cold);
    copy->has_spilled = zset->has_spilled;
    copy->members.has_foreign_digests = zset->members.has_foreign_digests;
    memcpy(copy->members.digest_key, zset->members.digest_key, sizeof copy->members.digest_key);
    struct tree_cursor cursor;
    for (const struct tree_slot *slot = tree_first(&zset->order, &cursor); slot;
         slot = tree_step(&cursor, true)) {
        struct entry *entry;
        const struct read_fault *fault =
            cold_value_copy(copy->members.held.holder.cold, slot->entry, &entry);
        if (!fault && value_is_cold(slot->entry) && !value_is_cold(entry) &&
            (fault = member_check(&zset->members, entry)))
            mem_free(entry);
        if (fault)
            return fault;
        append_entry(copy, entry, hash_of(entry_name(entry)));
    }
    return NULL;
}

bool zset_release(void *box, size_t *budget)
{
    struct zset *zset = box;
    holder_close(&zset->members.held.holder);
    return tree_release(&zset->order, budget, NULL, NULL) &&
           map_release(&zset->members.held, budget);
}

size_t zset_memory(void *box, size_t samples)
{
    const struct zset *zset = box;
    return table_memory(&zset->members.held.table, samples) + tree_memory(&zset->order);
}
