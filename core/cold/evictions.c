#include "core/cold/evictions.h"

#include "core/cold/handle.h"
#include "core/containers/fifo.h"

enum {
    /* The table of uses has a bit for this many bytes of the memory limit, which gives even the
     * smallest strings a few bits each. */
    BYTES_PER_BIT = 32,
    MOST_USE_BYTES = 64 << 20,
    LEAST_ITEMS_TO_TIDY = 1024,
};

struct evictions {
    struct fifo numbers; /* Two for each item: its holder's handle, and the hash of its name. */
    size_t left_in_lap, left_to_tidy;
    bool lap; /* A string with this `lap` has yet to be reached in the lap that is under way. */
    /* A bit for each string, by its hash, that says that it has been used since its last turn. Two
     * strings may share one, which at worst costs or gains one of them a turn. Being apart from the
     * strings, it lets a read leave their pages shared with a background save. */
    uint8_t *uses;
    size_t use_bytes;
};

struct item {
    struct handle *handle;
    struct tag tag;
};

static size_t item_count(const struct evictions *evictions)
{
    return evictions->numbers.count / 2;
}

static void push(struct evictions *evictions, struct item item, struct entry *entry)
{
    fifo_push(&evictions->numbers, (uintptr_t)item.handle);
    fifo_push(&evictions->numbers, item.tag.low);
    item.handle->references++;
    entry->lap = !evictions->lap;
}

/* The caller must release the item's handle. */
static struct item pop(struct evictions *evictions)
{
    if (evictions->left_in_lap == 0) {
        evictions->left_in_lap = item_count(evictions);
        evictions->lap = !evictions->lap;
    }
    evictions->left_in_lap--;
    evictions->left_to_tidy -= evictions->left_to_tidy > 0;
    /* NOLINTNEXTLINE(performance-no-int-to-ptr): push() has stored a pointer */
    struct handle *handle = (struct handle *)(uintptr_t)fifo_pop(&evictions->numbers);
    return (struct item){handle, {0, fifo_pop(&evictions->numbers)}};
}

static void free_order(struct cold *cold)
{
    while (item_count(cold->evictions) > 0)
        handle_release(pop(cold->evictions).handle);
    mem_free(cold->evictions->uses);
    mem_free(cold->evictions);
    cold->evictions = NULL;
}

void evictions_configure(struct cold *cold)
{
    if (cold->settings.evicts == COLD_EVICTS_NOTHING) {
        if (cold->evictions)
            free_order(cold);
        return;
    }
    if (!cold->evictions)
        cold->evictions = mem_alloc_uncounted_zeroed(sizeof *cold->evictions);
    struct evictions *evictions = cold->evictions;
    size_t bytes = MIN(1 + cold->settings.memory_limit / BYTES_PER_BIT / 8, MOST_USE_BYTES);
    if (bytes == evictions->use_bytes)
        return;
    mem_free(evictions->uses);
    evictions->uses = mem_alloc_uncounted_zeroed(bytes);
    evictions->use_bytes = bytes;
}

/* Sets the bit of a tag, and returns what it was. */
static bool exchange_use(struct evictions *evictions, struct tag tag, bool is_used)
{
    uint8_t *byte = &evictions->uses[(tag.low >> 3) % evictions->use_bytes];
    unsigned bit = 1U << (tag.low & 7);
    bool was_used = *byte & bit;
    *byte = (uint8_t)(is_used ? *byte | bit : *byte & ~bit);
    return was_used;
}

/* A string that is too small to go cold, such as a lock or a counter, never settles. */
static bool is_evictable(const struct holder *holder, const struct entry *entry)
{
    const struct cold *cold = holder->cold;
    return holder->kind->holds_keys && cold->evictions && entry->type == ENTRY_STRING &&
           value_is_settled(entry) && (entry->expires || cold->settings.evicts == COLD_EVICTS_ANY);
}

void evictions_offer(struct holder *holder, struct entry *entry, struct tag tag)
{
    if (is_evictable(holder, entry))
        push(holder->cold->evictions, (struct item){handle_of(holder), tag}, entry);
}

/* A deletion counts too. The string's item stays, and must not cut short the life of the next
 * string with that name. */
void evictions_note_use(const struct holder *holder, const struct entry *entry, struct tag tag)
{
    if (is_evictable(holder, entry))
        exchange_use(holder->cold->evictions, tag, true);
}

bool evictions_are_empty(const struct cold *cold)
{
    return !cold->evictions || item_count(cold->evictions) == 0;
}

/* Returns the string of an item that has just been popped, or NULL if the item is stale. */
static struct entry *string_of(const struct evictions *evictions, struct item item)
{
    struct holder *holder = item.handle->holder;
    struct entry **ref = holder ? holder->kind->find(holder, item.tag) : NULL;
    return ref && is_evictable(holder, *ref) && (*ref)->lap == evictions->lap ? *ref : NULL;
}

bool evictions_step(struct cold *cold, struct cold_victim *victim, size_t *work)
{
    if (evictions_are_empty(cold))
        return false;
    struct item item = pop(cold->evictions);
    struct entry *entry = string_of(cold->evictions, item);
    bool was_used = exchange_use(cold->evictions, item.tag, false);
    if (entry && was_used)
        push(cold->evictions, item, entry);
    else if (entry)
        *victim = (struct cold_victim){item.handle->holder, entry};
    handle_release(item.handle);
    *work += WORK_OF_LOOKUP;
    return true;
}

void evictions_consider_tidying(struct cold *cold, size_t keys)
{
    struct evictions *evictions = cold->evictions;
    if (evictions && evictions->left_to_tidy == 0 &&
        item_count(evictions) > 2 * keys + LEAST_ITEMS_TO_TIDY)
        evictions->left_to_tidy = item_count(evictions);
}

bool evictions_tidy(struct cold *cold, size_t *work)
{
    if (!cold->evictions || cold->evictions->left_to_tidy == 0)
        return false;
    struct item item = pop(cold->evictions);
    struct entry *entry = string_of(cold->evictions, item);
    if (entry)
        push(cold->evictions, item, entry);
    else
        exchange_use(cold->evictions, item.tag, false);
    handle_release(item.handle);
    *work += WORK_OF_LOOKUP;
    return true;
}
