#include "core/cold/queues.h"

#include "core/cold/evictions.h"
#include "core/cold/retries.h"

enum {
    /* The smallest payload that goes cold. A smaller one would not get a smaller allocation. */
    LEAST_PAYLOAD = 64,
    /* The smallest string payload that goes cold even in the test modes, since OBJECT ENCODING
     * reads the contents of shorter strings. */
    LEAST_STRING_PAYLOAD = 49,

    ROUNDS_TO_WAIT = 2,
    OVERDUE_AFTER = ROUNDS_TO_WAIT + 1,
    /* queues_keep_up() does no more retries once *work has reached this many bytes. A new
     * dictionary can make thousands of retries due at once. */
    MOST_RETRIED_AT_ONCE = 2 << 10,
    /* The largest queue that value_queue_drop_stale() is run on, since that takes O(n). */
    MOST_PRUNED = 8192,
    /* How many items ahead of the front of a queue to prefetch. */
    LOOK_AHEAD = 4,

    MOST_YOUNG_WEIGHT = 512 << 10,
    /* When the young queue overflows, 1/this of it is compressed in one go, while zstd's state is
     * in the CPU caches. */
    BURST_SHARE = 8,
    YOUNG_SHARE = 32,   /* The young queue holds at most 1/this of the target. */
    LEAST_WEIGHT = 256, /* The minimum weight of a value, since a small one may still grow. */
    PAGE = 4096,
    /* A young value larger than a page weighs a page plus 1/this of its size, since the hole that
     * it leaves in the heap can be returned to the system. */
    LARGE_DISCOUNT = 64,
    LEAST_HOT_VALUES = 4, /* At least this many values fit the hot queue, however large they are. */
};

struct value_queues {
    struct value_queue young, hot;
    struct value_queue poor_fits; /* See retries.h. */
    /* The young queue has exceeded its maximum weight, and is being cut down to 7/8 of that. */
    bool is_overflowing;
};

struct value_queues *queues_new(void)
{
    return mem_alloc_zeroed(sizeof(struct value_queues));
}

/* Adding values */

bool queues_would_take(const struct cold *cold, const struct entry *entry)
{
    size_t size = lp_size(entry_payload(entry));
    return size >= LEAST_PAYLOAD || (cold->eagerness != COLD_AS_USUAL &&
                                     (entry->type != ENTRY_STRING || size >= LEAST_STRING_PAYLOAD));
}

static size_t weight_of(const struct cold *cold, const struct entry *entry, bool is_hot)
{
    size_t bytes = MAX(lp_size(entry_payload(entry)) + entry->back, LEAST_WEIGHT);
    if (is_hot)
        return MIN(bytes, cold_hot_budget(cold) / LEAST_HOT_VALUES);
    return bytes <= PAGE || cold_is_hurried(cold) ? bytes : PAGE + bytes / LARGE_DISCOUNT;
}

void queues_add(struct holder *holder, struct entry *entry, struct tag tag, bool is_hot)
{
    struct value_queues *queues = holder->cold->queues;
    uint32_t weight = (uint32_t)weight_of(holder->cold, entry, is_hot);
    entry->state = value_idle_since(holder->cold->round) & 7;
    /* The hot queue has many stale items, since a job that is decompressed is usually deleted soon
     * after. */
    if (is_hot && queues->hot.count == queues->hot.capacity && queues->hot.capacity <= MOST_PRUNED)
        value_queue_drop_stale(&queues->hot);
    value_queue_push(is_hot ? &queues->hot : &queues->young,
                     (struct queue_item){handle_of(holder), tag, {weight}, holder->cold->round});
    holder->cold->hot_value_bytes = queues->hot.weight;
    holder->cold->has_urgent_values = true;
}

/* Compressing */

/* Ends a value's wait: compresses it if possible, and offers it for spilling. */
static void settle(struct cold *cold, struct queue_item item, struct entry **ref, size_t *work)
{
    bool is_eligible = queues_would_take(cold, *ref);
    (*ref)->state = is_eligible ? VALUE_INCOMPRESSIBLE : VALUE_PLAIN;
    if (is_eligible && cold->settings.compresses)
        retries_compress(&cold->queues->poor_fits, item, ref, work);
    handle_offer_to_spill(item.handle->holder, *ref, item.tag);
    evictions_offer(item.handle->holder, *ref, item.tag);
}

/* Whether a queue item is for this value. The item of an earlier value with the same tag must not
 * cut this value's wait short. */
static bool is_item_for(struct queue_item item, const struct entry *entry)
{
    return value_is_idle(entry) ? entry->state == value_idle_since(item.round)
                                : entry->state == VALUE_USED;
}

/* Takes the first item off a queue and settles its value. With `requeues_used`, a value that was
 * used while it waited goes to the back of the hot queue instead. Always returns true. */
static bool process_first(struct cold *cold, struct value_queue *queue, bool requeues_used,
                          size_t *work)
{
    if (queue->count > LOOK_AHEAD)
        queue_item_prefetch(*value_queue_at(queue, LOOK_AHEAD));
    struct queue_item item = value_queue_pop(queue);
    struct entry **ref = queue_item_find(item);
    cold->hot_value_bytes = cold->queues->hot.weight;
    *work += WORK_OF_LOOKUP;
    if (ref && requeues_used && (*ref)->state == VALUE_USED)
        queues_add(item.handle->holder, *ref, item.tag, true);
    else if (ref && is_item_for(item, *ref))
        settle(cold, item, ref, work);
    if (ref && cold->queues->is_overflowing && value_is_cold(*ref))
        cold->burst_rounds_left = ROUNDS_TO_WAIT;
    handle_release(item.handle);
    return true;
}

/* Steps */

static bool has_waited(const struct cold *cold, const struct value_queue *queue, uint32_t rounds)
{
    return queue->count > 0 && cold->round - value_queue_at(queue, 0)->round >= rounds;
}

bool queues_keep_up(struct cold *cold, size_t *work)
{
    struct value_queues *queues = cold->queues;
    if (*work < MOST_RETRIED_AT_ONCE && retries_are_due(cold, &queues->poor_fits))
        return retries_step(cold, &queues->poor_fits, work);
    size_t most = MIN(cold->target / YOUNG_SHARE, MOST_YOUNG_WEIGHT);
    queues->is_overflowing =
        queues->young.weight > (queues->is_overflowing ? most - most / BURST_SHARE : most);
    if (queues->is_overflowing)
        return process_first(cold, &queues->young, false, work);
    if (queues->hot.count > 0 && (cold_has_too_much_hot(cold, queues->hot.weight) ||
                                  has_waited(cold, &queues->hot, OVERDUE_AFTER)))
        return process_first(cold, &queues->hot, true, work);
    cold->has_urgent_values = retries_are_due(cold, &queues->poor_fits);
    return false;
}

bool queues_work(struct cold *cold, size_t *work)
{
    struct value_queues *queues = cold->queues;
    if (cold->has_urgent_values && queues_keep_up(cold, work))
        return true;
    if (has_waited(cold, &queues->young, ROUNDS_TO_WAIT))
        return process_first(cold, &queues->young, true, work);
    return has_waited(cold, &queues->hot, ROUNDS_TO_WAIT) &&
           process_first(cold, &queues->hot, true, work);
}

bool queues_compress_early(struct cold *cold, size_t *work)
{
    struct value_queues *queues = cold->queues;
    if (retries_may_gain(cold, &queues->poor_fits))
        return retries_step(cold, &queues->poor_fits, work);
    if (queues->young.count > 0)
        return process_first(cold, &queues->young, false, work);
    return queues->hot.count > 0 && process_first(cold, &queues->hot, true, work);
}

void queues_end_round(struct cold *cold)
{
    struct value_queues *queues = cold->queues;
    value_queue_shrink(&queues->young);
    value_queue_shrink(&queues->hot);
    value_queue_shrink(&queues->poor_fits);
    cold->hot_value_bytes = queues->hot.weight;
    cold->has_urgent_values = true;
}

bool queues_are_settled(const struct cold *cold)
{
    const struct value_queues *queues = cold->queues;
    return queues->young.count == 0 && queues->hot.count == 0 &&
           !retries_may_gain(cold, &queues->poor_fits);
}

void queues_free(struct cold *cold)
{
    queues_end_round(cold);
    mem_free(cold->queues);
}
