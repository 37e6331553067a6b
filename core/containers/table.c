#include "core/containers/table.h"

#include "core/base/hash.h"
#include "core/base/mem.h"

enum {
    SLOTS = 7,
    LINK = SLOTS - 1, /* The slot that points to the next bucket of a chain. */
    /* A value of `used`: the slots before LINK are full, and another bucket follows. */
    CHAINED = 0x80,
    SEGMENT = 256,   /* Buckets per allocation. The first segment starts small and doubles. */
    SPLIT_ABOVE = 6, /* The load limits, in average entries per bucket. */
    MERGE_BELOW = 3,
};

/* A bucket and its overflow buckets form a chain, which entries fill from the start without gaps. A
 * slot's tag is one byte of its entry's hash, or 0 if the slot is free. */
struct table_bucket {
    uint8_t tags[SLOTS];
    uint8_t used;
    union {
        struct entry *entry;
        struct table_bucket *next;
    } slots[SLOTS];
};

static uint8_t tag_of(uint64_t hash)
{
    uint8_t tag = (uint8_t)(hash >> 56);
    return tag ? tag : 1;
}

static size_t used_slots(const struct table_bucket *bucket)
{
    return bucket->used == CHAINED ? LINK : bucket->used;
}

static struct table_bucket *next_bucket(const struct table_bucket *bucket)
{
    return bucket->used == CHAINED ? bucket->slots[LINK].next : NULL;
}

static struct table_bucket *bucket_at(const struct table *table, size_t index)
{
    return &table->segments[index / SEGMENT][index % SEGMENT];
}

/* Returns the first bucket for a hash. If the hash selects a bucket that does not exist yet,
 * returns the bucket that will be split to create it. */
static struct table_bucket *bucket_for(const struct table *table, uint64_t hash)
{
    size_t index = hash & table->mask;
    return bucket_at(table, index < table->buckets ? index : index & table->mask >> 1);
}

/* Returns a mask in which the top bit of byte i is set if slot i has this tag. */
static uint64_t slots_tagged(const struct table_bucket *bucket, uint8_t tag)
{
    const uint64_t low_bits = 0x007F7F7F7F7F7F7F;
    uint64_t differs = lp_load_le((const uint8_t *)bucket, 8) ^ tag * 0x0101010101010101u;
    return ~(((differs & low_bits) + low_bits) | differs) & 0x0080808080808080;
}

struct entry **table_find(const struct table *table, struct slice name, uint64_t hash)
{
    if (table->count == 0)
        return NULL;
    for (struct table_bucket *at = bucket_for(table, hash); at; at = next_bucket(at)) {
        for (uint64_t hits = slots_tagged(at, tag_of(hash)); hits; hits &= hits - 1) {
            struct entry **ref = &at->slots[__builtin_ctzll(hits) / 8].entry;
            if (slice_equal(entry_name(*ref), name))
                return ref;
        }
    }
    return NULL;
}

struct entry **table_find_by_hash(const struct table *table, uint64_t hash)
{
    if (table->count == 0)
        return NULL;
    for (struct table_bucket *at = bucket_for(table, hash); at; at = next_bucket(at)) {
        for (uint64_t hits = slots_tagged(at, tag_of(hash)); hits; hits &= hits - 1) {
            struct entry **ref = &at->slots[__builtin_ctzll(hits) / 8].entry;
            if (hash_of(entry_name(*ref)) == hash)
                return ref;
        }
    }
    return NULL;
}

static struct entry **append(struct table_bucket *bucket, struct entry *entry, uint8_t tag)
{
    while (bucket->used == CHAINED)
        bucket = bucket->slots[LINK].next;
    if (bucket->used == SLOTS) {
        struct table_bucket *next = mem_alloc(sizeof *next);
        *next = (struct table_bucket){{bucket->tags[LINK]}, 1, {bucket->slots[LINK]}};
        bucket->tags[LINK] = 0;
        bucket->used = CHAINED;
        bucket = bucket->slots[LINK].next = next;
    }
    bucket->tags[bucket->used] = tag;
    bucket->slots[bucket->used].entry = entry;
    return &bucket->slots[bucket->used++].entry;
}

/* Moves all entries of a chain into `target` or, if that is NULL, into the buckets that their
 * hashes select. */
static void redistribute(struct table *table, struct table_bucket *chain,
                         struct table_bucket *target)
{
    struct table_bucket first = *chain, *next;
    *chain = (struct table_bucket){0};
    for (struct table_bucket *at = &first; at; at = next) {
        for (size_t i = 0; i < used_slots(at); i++) {
            struct entry *entry = at->slots[i].entry;
            append(target ? target : bucket_for(table, hash_of(entry_name(entry))), entry,
                   at->tags[i]);
        }
        next = next_bucket(at);
        if (at != &first)
            mem_free(at);
    }
}

static void add_bucket(struct table *table)
{
    size_t index = table->buckets++, segment = index / SEGMENT;
    bool doubling = (index & (index - 1)) == 0;
    if (doubling && index % SEGMENT == 0)
        table->segments = mem_resize(table->segments, MAX(1, 2 * segment) * sizeof(void *));

    const size_t size = sizeof(struct table_bucket);
    if (index == 0) {
        table->segments[0] = mem_alloc(size);
    } else if (index % SEGMENT == 0) {
        table->segments[segment] = mem_alloc_aligned(size, SEGMENT * size);
    } else if (doubling) {
        table->segments[0] = mem_resize(table->segments[0], 2 * index * size);
    }
    *bucket_at(table, index) = (struct table_bucket){0};
    if (index > table->mask)
        table->mask = table->mask * 2 + 1;
}

static void drop_last_bucket(struct table *table)
{
    size_t index = --table->buckets;
    if (index % SEGMENT == 0)
        mem_free(table->segments[index / SEGMENT]);
    if (index == 0) {
        mem_free(table->segments);
        *table = (struct table){0};
    } else if (index - 1 <= table->mask >> 1) {
        table->mask >>= 1;
    }
}

static void prefetch_entries(const struct table_bucket *chain)
{
    for (; chain; chain = next_bucket(chain))
        for (size_t i = 0; i < used_slots(chain); i++)
            mem_prefetch_block(chain->slots[i].entry);
}

static void split(struct table *table)
{
    add_bucket(table);
    size_t source = (table->buckets - 1) & table->mask >> 1;
    redistribute(table, bucket_at(table, source), NULL);
    /* The next split will hash these entries' names, and the one after it will read this overflow
     * bucket. */
    if (source + 2 < table->buckets) {
        prefetch_entries(bucket_at(table, source + 1));
        mem_prefetch_block(next_bucket(bucket_at(table, source + 2)));
    }
}

struct entry **table_add(struct table *table, struct entry *entry, uint64_t hash)
{
    if (table->buckets == 0)
        add_bucket(table);
    else if (table->count >= table->buckets * SPLIT_ABOVE)
        split(table);
    table->count++;
    return append(bucket_for(table, hash), entry, tag_of(hash));
}

struct entry *table_take(struct table *table, struct entry **ref, uint64_t hash)
{
    struct entry *taken = *ref;
    struct table_bucket *last = bucket_for(table, hash), *previous = NULL;
    uint8_t *tag = last->tags;
    for (;; previous = last, last = last->slots[LINK].next) {
        uintptr_t distance = (uintptr_t)ref - (uintptr_t)last->slots;
        if (distance < sizeof last->slots)
            tag = &last->tags[distance / sizeof *last->slots];
        if (last->used != CHAINED)
            break;
    }
    /* The chain's last entry fills the hole. */
    last->used--;
    *ref = last->slots[last->used].entry;
    *tag = last->tags[last->used];
    last->tags[last->used] = 0;
    if (previous && last->used == 1) {
        previous->tags[LINK] = last->tags[0];
        previous->slots[LINK] = last->slots[0];
        previous->used = SLOTS;
        mem_free(last);
    }

    table->count--;
    if (table->buckets > 1 && table->count < table->buckets * MERGE_BELOW) {
        size_t index = table->buckets - 1;
        redistribute(table, bucket_at(table, index), bucket_at(table, index & table->mask >> 1));
        drop_last_bucket(table);
    }
    return taken;
}

static struct table_bucket *moved(struct table_bucket *old)
{
    struct table_bucket *copy = memcpy(mem_alloc(mem_size(old)), old, mem_size(old));
    mem_free(old);
    return copy;
}

void table_move_if_small(struct table *table)
{
    if (table->buckets == 0 || table->buckets > SEGMENT / 4)
        return;
    table->segments[0] = moved(table->segments[0]);
    for (size_t index = 0; index < table->buckets; index++)
        for (struct table_bucket *at = bucket_at(table, index); next_bucket(at);
             at = next_bucket(at))
            at->slots[LINK].next = moved(next_bucket(at));
}

static void visit_chain(const struct table_bucket *chain, table_visitor *visit, void *context)
{
    for (; chain; chain = next_bucket(chain))
        for (size_t i = 0; i < used_slots(chain); i++)
            visit(chain->slots[i].entry, context);
}

/* If hashes are ordered by their reversed bits, each bucket covers one interval of them, and a
 * split cuts an interval in half. The cursor is a position in that order, and each call advances it
 * to the end of its bucket's interval. So resizing cannot make a scan miss an entry. */
uint64_t table_scan(const struct table *table, uint64_t cursor, table_visitor *visit, void *context)
{
    if (table->count == 0)
        return 0;
    visit_chain(bucket_for(table, cursor), visit, context);
    uint64_t top = table->mask - (table->mask >> 1);
    if (((cursor & table->mask) | top) >= table->buckets)
        top >>= 1; /* This bucket is not split yet, so one bit fewer selects it. */
    if (top == 0)
        return 0;
    for (cursor &= 2 * top - 1; cursor & top; top >>= 1)
        cursor ^= top;
    return cursor | top;
}

void table_each(const struct table *table, table_visitor *visit, void *context)
{
    for (size_t index = 0; index < table->buckets; index++) {
        if (index + 1 < table->buckets)
            prefetch_entries(bucket_at(table, index + 1));
        visit_chain(bucket_at(table, index), visit, context);
    }
}

/* Picks a random bucket and a random position in its chain, and retries if that position is empty.
 * The range of positions is the same for all but unusually long chains. This avoids favouring the
 * entries of short chains. */
struct entry *table_random(const struct table *table)
{
    for (;;) {
        const struct table_bucket *at = bucket_at(table, hash_random(table->buckets));
        size_t length = 0;
        for (const struct table_bucket *link = at; link; link = next_bucket(link))
            length += used_slots(link);
        size_t place = hash_random(MAX(length, (size_t)2 * SPLIT_ABOVE));
        if (place >= length)
            continue;
        for (; place >= used_slots(at); at = at->slots[LINK].next)
            place -= LINK;
        return at->slots[place].entry;
    }
}

void table_prefetch_bucket(const struct table *table, uint64_t hash)
{
    if (table->count > 0)
        mem_prefetch(bucket_for(table, hash));
}

bool table_prefetch_entry(const struct table *table, uint64_t hash, size_t depth)
{
    const struct table_bucket *bucket = bucket_for(table, hash);
    for (; depth > 0; depth--)
        bucket = bucket->slots[LINK].next;
    uint64_t hits = slots_tagged(bucket, tag_of(hash));
    if (hits) {
        /* Also prefetch malloc()'s headers on both sides, which it reads if the entry grows. */
        const char *entry = (const char *)bucket->slots[__builtin_ctzll(hits) / 8].entry;
        mem_prefetch(entry - 8);
        mem_prefetch(entry + 56);
        mem_prefetch(entry + 104);
    } else if (bucket->used == CHAINED) {
        mem_prefetch_block(bucket->slots[LINK].next);
    }
    return !hits && bucket->used == CHAINED;
}

void *table_find_box(const struct table *table, struct slice name)
{
    struct entry **ref = table_find(table, name, hash_of(name));
    return ref ? entry_box(*ref) : NULL;
}

struct entry *table_take_named(struct table *table, struct slice name)
{
    uint64_t hash = hash_of(name);
    return table_take(table, table_find(table, name, hash), hash);
}

void table_free_boxed(struct entry *entry, void *unused)
{
    (void)unused;
    mem_free(entry_box(entry));
    mem_free(entry);
}

bool table_release(struct table *table, size_t *budget, table_visitor *drop, void *context)
{
    while (table->buckets > 0 && *budget > 0) {
        struct table_bucket *first = bucket_at(table, table->buckets - 1), *next;
        if (table->buckets > 1)
            prefetch_entries(bucket_at(table, table->buckets - 2));
        visit_chain(first, drop, context);
        for (struct table_bucket *at = first; at; at = next) {
            *budget -= MIN(*budget, used_slots(at));
            next = next_bucket(at);
            if (at != first)
                mem_free(at);
        }
        drop_last_bucket(table);
    }
    return table->buckets == 0;
}

size_t table_memory(const struct table *table, size_t samples)
{
    size_t seen = 0, bytes = 0;
    for (size_t index = 0; index < table->buckets && (samples == 0 || seen < samples); index++) {
        const struct table_bucket *first = bucket_at(table, index);
        for (const struct table_bucket *at = first; at; at = next_bucket(at)) {
            bytes += at == first ? 0 : mem_size(at);
            for (size_t i = 0; i < used_slots(at); i++, seen++)
                bytes += mem_size(at->slots[i].entry);
        }
    }
    if (seen > 0)
        bytes = (size_t)((double)bytes / (double)seen * (double)table->count);
    return bytes + mem_size(table->segments) + table->buckets * sizeof(struct table_bucket);
}
