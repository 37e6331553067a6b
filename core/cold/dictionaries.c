#include "core/cold/dictionaries.h"

#include "core/base/hash.h"
#include "core/base/mem.h"

enum {
    /* How many of a value's grams are looked up to choose its dictionary. */
    PROBES = 32,
    /* A dictionary may have 1/this of a value's grams by chance, since hashes collide. */
    CHANCE_SHARE = 3,
};

/* Tables */

static bool has_tables(const struct dictionary *dictionary)
{
    return dictionary->for_writing || dictionary->for_reading;
}

static void free_tables(struct dictionaries *set, struct dictionary *dictionary)
{
    ZSTD_freeCDict(dictionary->for_writing);
    ZSTD_freeDDict(dictionary->for_reading);
    dictionary->for_writing = NULL;
    dictionary->for_reading = NULL;
    for (size_t i = 0; i < set->with_tables_count; i++)
        if (set->with_tables[i] == dictionary)
            set->with_tables[i] = set->with_tables[--set->with_tables_count];
}

/* Call before making a table. The dictionary that gives way is a random one, since the least
 * recently used one is the next to be needed when kinds of job take turns. */
static void make_room_for_tables(struct dictionaries *set, struct dictionary *dictionary)
{
    if (has_tables(dictionary))
        return;
    if (set->with_tables_count == MOST_WITH_TABLES)
        free_tables(set, set->with_tables[hash_random(MOST_WITH_TABLES)]);
    set->with_tables[set->with_tables_count++] = dictionary;
}

const ZSTD_CDict *dictionaries_for_writing(struct dictionaries *set, struct dictionary *dictionary)
{
    if (!dictionary->for_writing) {
        make_room_for_tables(set, dictionary);
        dictionary->for_writing = abort_if_null(
            ZSTD_createCDict(dictionary->bytes, dictionary->size, DICTIONARIES_LEVEL));
    }
    dictionary->was_written = true;
    return dictionary->for_writing;
}

const ZSTD_DDict *dictionaries_for_reading(struct dictionaries *set, struct dictionary *dictionary)
{
    if (!dictionary->for_reading) {
        make_room_for_tables(set, dictionary);
        dictionary->for_reading =
            abort_if_null(ZSTD_createDDict(dictionary->bytes, dictionary->size));
    }
    dictionary->was_read = true;
    return dictionary->for_reading;
}

static void free_unused_tables(struct dictionaries *set, struct dictionary *dictionary)
{
    if (!dictionary->was_read) {
        ZSTD_freeDDict(dictionary->for_reading);
        dictionary->for_reading = NULL;
    }
    if (!dictionary->was_written) {
        ZSTD_freeCDict(dictionary->for_writing);
        dictionary->for_writing = NULL;
    }
    dictionary->was_read = dictionary->was_written = false;
    if (!has_tables(dictionary))
        free_tables(set, dictionary);
}

/* Slots */

static uint16_t bit_of(size_t slot)
{
    return (uint16_t)(1u << slot % SLOTS_PER_PLANE);
}

static void drop_if_unused(struct dictionaries *set, struct dictionary *dictionary)
{
    if (dictionary->references > 0 || set->active[dictionary->slot] == dictionary)
        return;
    free_tables(set, dictionary);
    set->by_number[dictionary->number] = NULL;
    set->count--;
    mem_free(dictionary);
}

static void free_plane_if_empty(struct dictionaries *set, size_t plane)
{
    for (size_t i = 0; i < SLOTS_PER_PLANE; i++)
        if (set->active[plane * SLOTS_PER_PLANE + i])
            return;
    mem_free(set->planes[plane]);
    set->planes[plane] = NULL;
    while (set->plane_count > 0 && !set->planes[set->plane_count - 1])
        set->plane_count--;
}

static void clear_slot(struct dictionaries *set, size_t slot)
{
    struct dictionary *dictionary = set->active[slot];
    if (!dictionary)
        return;
    uint16_t *plane = set->planes[slot / SLOTS_PER_PLANE];
    for (size_t at = 0; at + GRAM_BYTES <= dictionary->size; at++)
        plane[gram_at(dictionary->bytes + at)] &= (uint16_t)~bit_of(slot);
    set->active[slot] = NULL;
    free_plane_if_empty(set, slot / SLOTS_PER_PLANE);
    drop_if_unused(set, dictionary);
}

/* Gives a dictionary the first free slot, or else that of the least recently used dictionary. */
static void activate(struct dictionaries *set, struct dictionary *dictionary)
{
    size_t slot = 0;
    for (size_t other = 1; other < ACTIVE_SLOTS && set->active[slot]; other++)
        if (!set->active[other] || set->active[other]->used_at < set->active[slot]->used_at)
            slot = other;
    clear_slot(set, slot);
    set->active[slot] = dictionary;
    dictionary->slot = (uint16_t)slot;
    uint16_t **plane = &set->planes[slot / SLOTS_PER_PLANE];
    if (!*plane)
        *plane = mem_alloc_uncounted_zeroed(GRAMS * sizeof **plane);
    set->plane_count = MAX(set->plane_count, slot / SLOTS_PER_PLANE + 1);
    for (size_t at = 0; at + GRAM_BYTES <= dictionary->size; at++)
        (*plane)[gram_at(dictionary->bytes + at)] |= bit_of(slot);
}

/* One counter for each slot of half a plane. */
typedef int16_t lanes __attribute__((vector_size(SLOTS_PER_PLANE)));

/* Counts how many of the grams each slot of a plane has. Does not branch on what it looks up, so
 * that the cache misses overlap. */
static void count_votes(const uint16_t *plane, const uint16_t *grams, size_t count, uint16_t *votes)
{
    const lanes low_bits = {1, 2, 4, 8, 16, 32, 64, 128},
                high_bits = {256, 512, 1024, 2048, 4096, 8192, 16384, INT16_MIN};
    lanes low = {0}, high = {0};
    for (size_t i = 0; i < count; i++) {
        int16_t slots = (int16_t)plane[grams[i]];
        /* A comparison of vectors gives -1 for true. */
        low -= (slots & low_bits) == low_bits;
        high -= (slots & high_bits) == high_bits;
    }
    memcpy(votes, &low, sizeof low);
    memcpy(votes + SLOTS_PER_PLANE / 2, &high, sizeof high);
}

struct dictionary *dictionaries_choose(const struct dictionaries *set, struct slice text)
{
    if (set->plane_count == 0)
        return NULL;
    uint16_t grams[PROBES];
    size_t length = MIN(text.length, SAMPLE_MOST_BYTES), count = 0, best_votes = 1;
    for (size_t at = 0; at + GRAM_BYTES <= length; at += length / PROBES + 1)
        grams[count++] = (uint16_t)gram_at(text.data + at);
    /* A match that may be chance is not worth the tables of another dictionary. */
    size_t least_without_tables =
        set->with_tables_count == MOST_WITH_TABLES ? count / CHANCE_SHARE : 0;
    struct dictionary *best = NULL;
    for (size_t plane = 0; plane < set->plane_count; plane++) {
        if (!set->planes[plane])
            continue;
        uint16_t votes[SLOTS_PER_PLANE];
        count_votes(set->planes[plane], grams, count, votes);
        for (size_t i = 0; i < SLOTS_PER_PLANE; i++) {
            if (votes[i] < best_votes)
                continue;
            struct dictionary *dictionary = set->active[plane * SLOTS_PER_PLANE + i];
            if ((votes[i] > best_votes || !best ||
                 dictionary->usual_permille < best->usual_permille) &&
                (dictionary->for_writing || votes[i] > least_without_tables)) {
                best_votes = votes[i];
                best = dictionary;
            }
        }
    }
    return best;
}

struct gram_set dictionaries_grams(const struct dictionaries *set,
                                   const struct dictionary *dictionary)
{
    if (!dictionary)
        return (struct gram_set){0};
    return (struct gram_set){set->planes[dictionary->slot / SLOTS_PER_PLANE],
                             bit_of(dictionary->slot)};
}

/* Lifecycle */

static uint16_t find_free_number(struct dictionaries *set)
{
    size_t number = 1;
    while (number < set->capacity && set->by_number[number])
        number++;
    if (number >= set->capacity) {
        MEM_UNCOUNTED_IN_SCOPE();
        set->capacity = 2 * number;
        set->by_number = mem_resize(set->by_number, set->capacity * sizeof(struct dictionary *));
        memset(set->by_number + number, 0, number * sizeof(struct dictionary *));
    }
    return (uint16_t)number;
}

struct dictionary *dictionaries_add(struct dictionaries *set, struct slice bytes,
                                    size_t usual_permille)
{
    struct dictionary *dictionary = mem_alloc(sizeof *dictionary + bytes.length);
    *dictionary = (struct dictionary){.usual_permille = usual_permille,
                                      .used_at = set->clock,
                                      .number = find_free_number(set),
                                      .size = (uint16_t)bytes.length};
    memcpy(dictionary->bytes, bytes.data, bytes.length);
    set->by_number[dictionary->number] = dictionary;
    set->count++;
    activate(set, dictionary);
    /* Without tables, dictionaries_choose() might never let it compress its first value. */
    dictionaries_for_writing(set, dictionary);
    return dictionary;
}

void dictionaries_release(struct dictionaries *set, struct dictionary *dictionary)
{
    dictionary->references--;
    drop_if_unused(set, dictionary);
}

void dictionaries_free_unused(struct dictionaries *set)
{
    for (size_t slot = 0; slot < set->plane_count * SLOTS_PER_PLANE; slot++) {
        const struct dictionary *dictionary = set->active[slot];
        if (dictionary && dictionary->references == 0 &&
            dictionary->used_at <= set->clock_at_cleanup)
            clear_slot(set, slot);
    }
    for (size_t i = set->with_tables_count; i-- > 0;)
        free_unused_tables(set, set->with_tables[i]);
    set->clock_at_cleanup = set->clock;
}

void dictionaries_free(struct dictionaries *set)
{
    for (size_t slot = 0; slot < ACTIVE_SLOTS; slot++)
        clear_slot(set, slot);
    mem_free(set->by_number);
}
