#include "core/cold/retries.h"

#include "core/cold/codec.h"

/* Returns a number that changes whenever the codec learns a dictionary. */
static uint32_t generation(const struct cold *cold)
{
    return cold->codec ? (uint32_t)codec_dictionaries_ever(cold->codec) : 0;
}

/* The queue is in the order of last tries, so no other value can gain unless the first can. */
bool retries_may_gain(const struct cold *cold, const struct value_queue *poor_fits)
{
    return poor_fits->count > 0 && value_queue_at(poor_fits, 0)->generation != generation(cold);
}

bool retries_are_due(const struct cold *cold, const struct value_queue *poor_fits)
{
    return retries_may_gain(cold, poor_fits) && value_queue_at(poor_fits, 0)->round != cold->round;
}

/* Compresses a value that is in memory. The result replaces it only if it is smaller. Returns
 * whether it is a poor fit. */
static bool compress(struct holder *holder, struct entry **ref, size_t *work)
{
    struct cold *cold = holder->cold;
    struct entry *copy = NULL;
    if (value_is_cold(*ref) && cold_value_decompress(cold, *ref, &copy))
        return false;
    const struct entry *plain = copy ? copy : *ref;
    bool is_poor_fit;
    struct entry *replacement = cold_value_compress(cold, plain, &is_poor_fit);
    *work += MIN(lp_size(entry_payload(plain)), VALUE_MOST_COMPRESSED);
    if (replacement && (!copy || mem_size(replacement) < mem_size(*ref)))
        handle_replace_value(holder, ref, replacement);
    else if (replacement)
        cold_value_free(cold, replacement);
    mem_free(copy);
    return is_poor_fit;
}

static void remember(const struct cold *cold, struct value_queue *poor_fits, struct queue_item item)
{
    item.generation = generation(cold);
    item.round = cold->round;
    value_queue_push(poor_fits, item);
}

void retries_compress(struct value_queue *poor_fits, struct queue_item item, struct entry **ref,
                      size_t *work)
{
    struct holder *holder = item.handle->holder;
    if (compress(holder, ref, work))
        remember(holder->cold, poor_fits, item);
    if (poor_fits->count > CODEC_POOR_FITS_TO_LEARN)
        retries_step(holder->cold, poor_fits, work); /* The oldest gets its last try. */
}

bool retries_step(struct cold *cold, struct value_queue *poor_fits, size_t *work)
{
    bool may_gain = cold->settings.compresses && retries_may_gain(cold, poor_fits);
    struct queue_item item = value_queue_pop(poor_fits);
    struct entry **ref = may_gain ? queue_item_find(item) : NULL;
    *work += WORK_OF_LOOKUP;
    if (ref && value_is_settled(*ref) && (*ref)->state != VALUE_SPILLED &&
        compress(item.handle->holder, ref, work) && poor_fits->count < CODEC_POOR_FITS_TO_LEARN)
        remember(cold, poor_fits, item);
    handle_release(item.handle);
    return true;
}
