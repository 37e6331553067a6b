#include "core/cold/held_table.h"

#include "core/base/hash.h"
#include "core/cold/policy.h"

enum {
    /* Recording arrivals takes memory, so it is left out while that cannot matter: in a table of
     * fewer values than a batch, and while the data is under 1/RECORDED_FROM_SHARE of the target.
     */
    RECORDED_FROM_SHARE = 16,
    BUCKETS_PER_STEP = 64,
};

static struct held_table *held_of(struct holder *holder)
{
    return CONTAINER_OF(holder, struct held_table, holder);
}

struct entry **held_table_find(struct holder *holder, struct tag tag)
{
    return table_find_by_hash(&held_of(holder)->table, tag.low);
}

void held_table_prefetch(struct holder *holder, struct tag tag)
{
    table_prefetch_bucket(&held_of(holder)->table, tag.low);
}

struct tag held_table_tag_of(const struct entry *entry)
{
    return tag_of_hash(hash_of(entry_name(entry)));
}

uint64_t held_table_scan(struct holder *holder, uint64_t cursor, table_visitor *visit,
                         void *context)
{
    return table_scan(&held_of(holder)->table, cursor, visit, context);
}

/* Keeps the hashes of deleted values from piling up, by dropping the oldest hash. Its value may
 * still exist, and then only a scan will find it. */
static void limit_arrivals(struct held_table *held)
{
    if (held->arrivals.count <= held->table.count)
        return;
    fifo_pop(&held->arrivals);
    held->needs_scan = true;
}

struct entry *held_table_take(struct held_table *held, struct entry **ref, uint64_t hash)
{
    struct entry *entry = table_take(&held->table, ref, hash);
    limit_arrivals(held);
    return entry;
}

static size_t note_spillable(struct holder *holder, struct entry *entry, struct tag tag)
{
    (void)entry;
    struct held_table *held = held_of(holder);
    const struct cold *cold = holder->cold;
    if (cold->settings.spills && held->table.count >= VALUES_PER_BATCH &&
        mem_counted() > cold->target / RECORDED_FROM_SHARE) {
        fifo_push(&held->arrivals, tag.low);
        limit_arrivals(held);
    } else {
        held->needs_scan = true;
    }
    return held->table.count;
}

/* Spilling */

static struct entry **find_spillable(const struct held_table *held, uint64_t hash)
{
    struct entry **ref = table_find_by_hash(&held->table, hash);
    return ref && cold_value_is_spillable(*ref) ? ref : NULL;
}

static bool is_too_large(const struct held_table *held, struct entry **ref)
{
    return ref && !cold_may_fit(held->holder.cold, cold_value_bytes_to_spill(*ref));
}

/* Sends the values at the front that are too large for the spill file to the back. Returns false if
 * no other is left. */
static bool pass_over_large(struct held_table *held)
{
    for (size_t left = held->arrivals.count; left > 0; left--) {
        if (!is_too_large(held, find_spillable(held, fifo_first(&held->arrivals))))
            return true;
        fifo_push(&held->arrivals, fifo_pop(&held->arrivals));
    }
    return false;
}

static size_t distance(struct holder *holder)
{
    struct held_table *held = held_of(holder);
    if (held->needs_scan || held->cursor != 0)
        return held->table.count;
    return pass_over_large(held) ? held->arrivals.count : 0;
}

static void add_if_spillable(struct entry *entry, void *context)
{
    struct held_table *held = context;
    if (cold_value_is_spillable(entry))
        fifo_push(&held->arrivals, hash_of(entry_name(entry)));
}

static void scan_some(struct held_table *held)
{
    size_t left = BUCKETS_PER_STEP;
    if (held->cursor == 0) {
        fifo_free(&held->arrivals); /* The scan will find again what was passed over. */
        held->needs_scan = false;
    }
    do
        held->cursor = table_scan(&held->table, held->cursor, add_if_spillable, held);
    while (held->cursor != 0 && --left > 0);
}

static bool spill(struct holder *holder)
{
    struct held_table *held = held_of(holder);
    uint64_t hashes[VALUES_PER_BATCH];
    if (!pass_over_large(held))
        scan_some(held);
    size_t count = fifo_peek(&held->arrivals, hashes, COUNT_OF(hashes)), seen = 0;
    for (size_t i = 0; i < count; i++)
        table_prefetch_bucket(&held->table, hashes[i]);
    struct value_batch batch = {0};
    for (; seen < count; seen++) {
        struct entry **ref = find_spillable(held, hashes[seen]);
        if (is_too_large(held, ref) || (ref && !value_batch_add(&batch, ref)))
            break;
    }
    if (value_batch_spill(holder->cold, &batch) < batch.count)
        return false;
    while (seen-- > 0)
        fifo_pop(&held->arrivals);
    return true;
}

static void forget_arrivals(struct holder *holder)
{
    struct held_table *held = held_of(holder);
    fifo_free(&held->arrivals);
    held->cursor = 0;
    held->needs_scan = false;
}

#define CALLBACKS                                                                                  \
    held_table_find, held_table_prefetch, held_table_tag_of, held_table_scan, NULL,                \
        note_spillable, distance, spill, forget_arrivals

struct held_table held_table_new(struct cold *cold)
{
    static const struct holder_kind kind = {CALLBACKS};
    return (struct held_table){.holder = {cold, &kind}};
}

struct held_table held_table_new_for_keys(struct cold *cold)
{
    static const struct holder_kind kind = {CALLBACKS, .holds_keys = true};
    return (struct held_table){.holder = {cold, &kind}};
}
