#include "core/cold/evictions.h"

#include "core/cold/handle.h"
#include "core/containers/fifo.h"

enum {
    /* The table of uses has at most a word for this many bytes of the memory limit, which gives
     * even the smallest strings a bit or two each. */
    BYTES_PER_WORD = 2048,
    MOST_WORDS = 8 << 20,
    /* Once the strings are down to a *remnant* of 1/REMNANT_SHARE of the limit, laps would be so
     * short that even a string in constant use would be evicted. So a lap then starts at most once
     * every ROUNDS_PER_REMNANT_LAP rounds. */
    REMNANT_SHARE = 32,
    ROUNDS_PER_REMNANT_LAP = 2,
    BYTES_BESIDE_ENTRY = 32, /* For its item, its slot in the table and malloc()'s header. */
    LEAST_ITEMS_TO_TIDY = 1024,
};

struct evictions {
    struct fifo numbers; /* Two for each item: its holder's handle, and the hash of its name. */
    size_t left_in_lap, left_to_tidy;
    bool lap; /* A string with this `lap` has yet to be reached in the lap that is under way. */
    uint32_t next_lap_round; /* When the next lap may start, if it is one of a remnant. */
    size_t next_lap_bytes;   /* What evicting the strings that are queued for it would free. */
    /* Two bits for each string, chosen by its hash. Either says that it has been used since its
     * last turn. Strings share bits, so one may gain a turn, or rarely be evicted although it was
     * used. Being apart from the strings, the bits let a read leave their pages shared with a save.
     */
    uint64_t *uses;
    size_t words; /* A power of two. */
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
    evictions->next_lap_bytes +=
        mem_size(entry) + BYTES_BESIDE_ENTRY +
        (entry->state == VALUE_SPILLED ? cold_value_image(entry).stub.size : 0);
    entry->lap = !evictions->lap;
}

/* The caller must release the item's handle. */
static struct item pop(struct cold *cold)
{
    struct evictions *evictions = cold->evictions;
    if (evictions->left_in_lap == 0) {
        evictions->left_in_lap = item_count(evictions);
        evictions->lap = !evictions->lap;
        evictions->next_lap_round = cold->round + ROUNDS_PER_REMNANT_LAP;
        evictions->next_lap_bytes = 0;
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
        handle_release(pop(cold).handle);
    mem_free(cold->evictions->uses);
    mem_free(cold->evictions);
    cold->evictions = NULL;
}

/* Keeps what is known of the uses, since their strings would otherwise be the first to go. */
static void resize_uses(struct evictions *evictions, size_t words)
{
    uint64_t *uses = mem_alloc_uncounted_zeroed(words * sizeof *uses);
    for (size_t i = 0; evictions->uses && i < MAX(words, evictions->words); i++)
        uses[i & (words - 1)] |= evictions->uses[i & (evictions->words - 1)];
    mem_free(evictions->uses);
    evictions->uses = uses;
    evictions->words = words;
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
    size_t words = 1;
    while (words < MOST_WORDS && 2 * words * BYTES_PER_WORD <= cold->settings.memory_limit)
        words *= 2;
    if (words != cold->evictions->words)
        resize_uses(cold->evictions, words);
}

/* Records whether a string has been used, and returns what was recorded before. */
static bool exchange_use(struct evictions *evictions, struct tag tag, bool is_used)
{
    uint64_t *word = &evictions->uses[tag.low >> 12 & (evictions->words - 1)];
    uint64_t bits = 1ULL << (tag.low & 63) | 1ULL << (tag.low >> 6 & 63);
    bool was_used = *word & bits;
    *word = is_used ? *word | bits : *word & ~bits;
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
    if (!is_evictable(holder, entry))
        return;
    push(holder->cold->evictions, (struct item){handle_of(holder), tag}, entry);
    /* Above the limit, a string settles without having waited. */
    if (cold_pressure(holder->cold) == COLD_OVER && !holder->cold->loading)
        exchange_use(holder->cold->evictions, tag, true);
}

/* A deletion counts too. The string's item stays, and must not cut short the life of the next
 * string with that name. */
void evictions_note_use(const struct holder *holder, const struct entry *entry, struct tag tag)
{
    if (is_evictable(holder, entry))
        exchange_use(holder->cold->evictions, tag, true);
}

static bool has_next(const struct cold *cold)
{
    const struct evictions *evictions = cold->evictions;
    return evictions && item_count(evictions) > 0 &&
           (evictions->left_in_lap > 0 || cold->round >= evictions->next_lap_round ||
            evictions->next_lap_bytes >= cold->settings.memory_limit / REMNANT_SHARE);
}

bool evictions_can_make_room(const struct cold *cold)
{
    return has_next(cold) ||
           (cold->evictions &&
            mem_counted() <= cold->settings.memory_limit + cold->evictions->next_lap_bytes);
}

/* Returns the string of an item that has just been popped, or NULL if the item is stale. Forgets
 * the use of a string that has gone. */
static struct entry *string_of(struct evictions *evictions, struct item item)
{
    struct holder *holder = item.handle->holder;
    struct entry **ref = holder ? holder->kind->find(holder, item.tag) : NULL;
    if (!ref)
        exchange_use(evictions, item.tag, false);
    return ref && is_evictable(holder, *ref) && (*ref)->lap == evictions->lap ? *ref : NULL;
}

bool evictions_step(struct cold *cold, struct cold_victim *victim, size_t *work)
{
    if (!has_next(cold))
        return false;
    struct item item = pop(cold);
    struct entry *entry = string_of(cold->evictions, item);
    if (entry && exchange_use(cold->evictions, item.tag, false))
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
    struct item item = pop(cold);
    struct entry *entry = string_of(cold->evictions, item);
    if (entry)
        push(cold->evictions, item, entry);
    handle_release(item.handle);
    *work += WORK_OF_LOOKUP;
    return true;
}
