#include "core/rdb/decode_native.h"

#include "core/base/mem.h"
#include "core/cold/codec.h"
#include "core/rdb/format.h"
#include "core/rdb/seen.h"
#include "core/types/member.h"
#include "core/types/value.h"
#include "core/types/zset.h"

#include <math.h>

/* Things that later records refer to by number, from 1. */
struct numbered {
    struct numbered_item {
        void *address;
        uint64_t list; /* For a block, the number of the latest list that has it. */
    } * items;
    size_t count;
};

struct native_input {
    const struct keyspace *keyspace;
    bool has_spill_file;
    struct rdb_string strings[2];
    /* The input holds a reference to each of these. */
    struct numbered samples, shared_blocks;
    uint64_t list; /* The number of the list that is being read. */
    /* Maps the file's dictionary numbers to the codec's, or to 0 if they have not been seen. A
     * check adds none to the codec, and only records that they exist. */
    uint16_t dictionaries[CODEC_MOST_DICTIONARIES + 1];
};

static struct cold *cold_of(const struct rdb_input *in)
{
    return in->native->keyspace->cold;
}

/* The two `buffer`s allow two strings to be valid at once. */
static struct slice read_string(struct rdb_input *in, size_t buffer)
{
    return rdb_input_string(in, &in->native->strings[buffer]);
}

/* Fails the input with the error `otherwise` unless `holds`. Returns true if it has no error. */
static bool require(struct rdb_input *in, bool holds, const char *otherwise)
{
    if (!holds)
        rdb_input_fail(in, otherwise);
    return holds && !in->error;
}

static void add_numbered(struct numbered *numbered, struct numbered_item item)
{
    MEM_UNCOUNTED_IN_SCOPE();
    if (mem_size(numbered->items) < (numbered->count + 1) * sizeof item)
        numbered->items = mem_resize(numbered->items, 2 * (numbered->count + 1) * sizeof item);
    numbered->items[numbered->count++] = item;
}

/* Reads a number, and returns its item. Returns NULL for 0, and after any error. */
static struct numbered_item *read_numbered(struct rdb_input *in, const struct numbered *numbered)
{
    uint64_t number = rdb_input_length(in);
    bool exists =
        require(in, number <= numbered->count, "it refers to a sample or block that it lacks");
    return exists && number > 0 ? &numbered->items[number - 1] : NULL;
}

/* What the keys share */

void native_input_begin(struct rdb_input *in, const struct keyspace *keyspace)
{
    in->native = mem_alloc_uncounted_zeroed(sizeof *in->native);
    in->native->keyspace = keyspace;
    require(in, rdb_input_number(in, 1) == RDB_NATIVE_NOTICE, "its header is damaged");
    rdb_input_skip_string(in);
}

void native_input_end(struct rdb_input *in)
{
    struct native_input *native = in->native;
    if (!native)
        return;
    for (size_t i = 0; i < native->shared_blocks.count; i++)
        block_free(native->shared_blocks.items[i].address);
    for (size_t i = 0; i < native->samples.count; i++)
        block_sample_release(native->samples.items[i].address);
    for (size_t i = 0; i < COUNT_OF(native->dictionaries) && !in->only_checks; i++)
        if (native->dictionaries[i])
            codec_release(cold_codec(cold_of(in)), native->dictionaries[i]);
    mem_free(native->shared_blocks.items);
    mem_free(native->samples.items);
    mem_free(native->strings[0].data);
    mem_free(native->strings[1].data);
    mem_free(native);
}

void native_input_dictionary(struct rdb_input *in)
{
    uint64_t number = rdb_input_length(in);
    struct dictionary_image image = {.usual_permille = rdb_input_length(in)};
    image.bytes = read_string(in, 0);
    uint16_t *numbers = in->native->dictionaries;
    if (!require(in,
                 number > 0 && number <= CODEC_MOST_DICTIONARIES && !numbers[number] &&
                     codec_is_dictionary(image),
                 "a dictionary is damaged"))
        return;
    numbers[number] = in->only_checks ? 1 : codec_add_dictionary(cold_codec(cold_of(in)), image);
    require(in, numbers[number] > 0, "there are too many dictionaries");
}

void native_input_spill_file(struct rdb_input *in)
{
    const struct rdb_source *source = in->source;
    struct rdb_spill_file file = {rdb_input_length(in)};
    file.size = rdb_input_length(in);
    if (!require(in, file.number > 0 && file.size < COLD_SPILL_MOST_BYTES,
                 "its reference to a spill file is invalid") ||
        !require(in, source->use_spill_file && !in->native->has_spill_file,
                 "it refers to a spill file, so it can only be loaded as the base of its AOF"))
        return;
    const char *problem = source->use_spill_file(source->context, file);
    in->native->has_spill_file = require(in, !problem, problem);
}

static struct stub read_stub(struct rdb_input *in)
{
    struct stub stub;
    uint64_t start = rdb_input_length(in), size = rdb_input_length(in);
    lp_store_le(stub.start, start, sizeof stub.start);
    stub.size = (uint32_t)size;
    stub.checksum = (uint32_t)rdb_input_number(in, sizeof stub.checksum);
    require(in,
            in->native->has_spill_file && start == stub_start(&stub) && size > 0 &&
                size <= LISTPACK_MAX_BYTES + TEXT_HEADER_SIZE,
            "a place in the spill file is invalid");
    return stub;
}

/* Values */

struct entry *native_input_cold(struct rdb_input *in, uint64_t form, struct entry *like)
{
    uint64_t number = rdb_input_length(in);
    struct value_image image = {0};
    if (require(in,
                number == 0 ||
                    (number <= CODEC_MOST_DICTIONARIES && in->native->dictionaries[number]),
                "it refers to a dictionary that it lacks") &&
        !in->only_checks)
        image.dictionary = in->native->dictionaries[number];
    if (like->type == ENTRY_HASH) {
        uint64_t fields = rdb_input_length(in);
        image.hash_fields = fields / 2;
        like->outgrown = fields & 1;
    }
    if (form == RDB_VALUE_FRAME) {
        image.frame = read_string(in, 0);
    } else if (require(in, form == RDB_VALUE_STUB, "a value is of no known form")) {
        image.plain_size = rdb_input_length(in);
        image.stub = read_stub(in);
    }
    struct entry *entry = in->error ? NULL : cold_value_from_image(cold_of(in), like, &image);
    require(in, entry, "a compressed or spilled value is damaged");
    mem_free(like);
    return entry;
}

static struct entry *read_field(struct rdb_input *in)
{
    struct slice name = read_string(in, 1);
    uint64_t form = rdb_input_number(in, 1);
    if (form != RDB_VALUE_PLAIN)
        return native_input_cold(in, form, entry_new(name, ENTRY_STRING, 0));
    if (!in->only_checks)
        return text_new(name, read_string(in, 0));
    rdb_input_skip_string(in);
    return text_new(name, slice_of(""));
}

static struct entry *read_member(struct rdb_input *in, const struct entry *zset)
{
    char digest[HASH_DIGEST_SIZE] = {0};
    uint64_t score = rdb_input_number(in, 8), form = rdb_input_number(in, 1);
    struct entry *entry;
    if (form == RDB_VALUE_PLAIN) {
        struct slice member = read_string(in, 0);
        entry = member_new(member_name(entry_box(zset), member, digest), member, 0);
    } else if ((entry =
                    native_input_cold(in, form,
                                      entry_new_with_number((struct slice){digest, sizeof digest},
                                                            ENTRY_STRING, 0)))) {
        rdb_input_bytes(in, (char *)entry_name(entry).data, sizeof digest);
        ((struct member_table *)entry_box(zset))->has_foreign_digests = true;
    }
    if (entry)
        memcpy(entry_after_name(entry), &score, sizeof score);
    return entry;
}

/* Entries are read a few at a time before they are added, so that their lookups in the table wait
 * for memory together. */
enum { BATCH_ENTRIES = 16, BATCH_BYTES = 16 * 1024 };

/* Reads up to `most` entries for `map` into `batch`, and returns their number. */
static size_t read_batch(struct rdb_input *in, const struct entry *map, struct entry **batch,
                         size_t most)
{
    const struct table *table = &((const struct held_table *)entry_box(map))->table;
    uint64_t hashes[BATCH_ENTRIES];
    size_t count = 0, before = mem_counted();
    while (count < most && !in->error && mem_counted() < before + BATCH_BYTES &&
           (batch[count] = map->type == ENTRY_ZSET ? read_member(in, map) : read_field(in))) {
        hashes[count] = hash_of(entry_name(batch[count]));
        table_prefetch_bucket(table, hashes[count++]);
    }
    for (size_t i = 0; i < count && table->count > 0; i++)
        table_prefetch_entry(table, hashes[i], 0);
    return count;
}

/* Reads the entries of a large hash or sorted set into `map`. */
static void read_entries(struct rdb_input *in, struct entry *map)
{
    bool is_sorted = map->type == ENTRY_ZSET;
    struct seen names = {.announced = rdb_input_length(in)};
    double highest = -(double)INFINITY;
    for (uint64_t left = names.announced; left > 0 && !in->error;) {
        struct entry *batch[BATCH_ENTRIES];
        size_t before = mem_counted();
        size_t count = read_batch(in, map, batch, (size_t)MIN(left, BATCH_ENTRIES));
        for (size_t i = 0; i < count; i++) {
            struct entry *entry = batch[i];
            if (is_sorted && require(in, member_score(entry) >= highest, "a score is out of order"))
                highest = member_score(entry);
            bool is_new =
                in->error || (in->only_checks ? seen_add(&names, hash_of(entry_name(entry)))
                              : is_sorted     ? zset_append_entry(map, entry)
                                              : map_add_entry(map, entry));
            if (!require(in, is_new, "a field or member is there twice") || in->only_checks)
                cold_value_free(cold_of(in), entry);
            cold_keep_up(cold_of(in));
        }
        cold_offset_growth(cold_of(in), before);
        left -= count;
    }
    mem_free(names.hashes);
}

static struct entry *read_zset(struct rdb_input *in, struct slice name)
{
    struct entry *zset = zset_new_large(name, cold_of(in));
    struct member_table *table = entry_box(zset);
    table->digest_key[0] = rdb_input_number(in, 8);
    table->digest_key[1] = rdb_input_number(in, 8);
    read_entries(in, zset);
    return zset;
}

/* Lists */

static struct entry *read_block(struct rdb_input *in)
{
    uint64_t flags = rdb_input_number(in, 1);
    require(in, flags <= (RDB_BLOCK_IS_SPILLED | RDB_BLOCK_BY_COLUMNS | RDB_BLOCK_IS_SHARED),
            "a list's block is damaged");
    const struct numbered_item *sample = read_numbered(in, &in->native->samples);
    struct block_image image = {.by_columns = flags & RDB_BLOCK_BY_COLUMNS,
                                sample ? sample->address : NULL};
    image.count = rdb_input_length(in);
    image.plain_size = rdb_input_length(in);
    image.longest = rdb_input_length(in);
    image.stripped_size = rdb_input_length(in);
    image.filter = read_string(in, 1);
    if (flags & RDB_BLOCK_IS_SPILLED) {
        image.whole_count = rdb_input_length(in);
        image.whole_size = rdb_input_length(in);
        image.skipped = rdb_input_length(in);
        image.stub = read_stub(in);
    } else {
        image.frame = read_string(in, 0);
    }
    struct entry *block = in->error ? NULL : block_from_image(cold_of(in), &image);
    if (require(in, block, "a list's block is damaged") && flags & RDB_BLOCK_IS_SHARED)
        add_numbered(&in->native->shared_blocks,
                     (struct numbered_item){block_share(block), in->native->list});
    return block;
}

/* COPY never puts a block into one list twice, and rope_fault() finds a block by its address. */
static struct entry *read_repeat(struct rdb_input *in)
{
    struct numbered_item *shared = read_numbered(in, &in->native->shared_blocks);
    if (!shared || shared->list == in->native->list) {
        rdb_input_fail(in, "a list repeats a block that no earlier list has, or has it twice");
        return NULL;
    }
    shared->list = in->native->list;
    return block_share(shared->address);
}

static void append_block(struct rdb_input *in, struct entry **list, struct entry *block)
{
    if (in->only_checks)
        block_free(block);
    else
        list_append_block(list, block, &in->native->keyspace->list_limits);
}

static void read_chunk(struct rdb_input *in, struct entry **list)
{
    bool is_key_lost = in->flaw;
    struct slice bytes = read_string(in, 0);
    const uint8_t *lp = (const uint8_t *)bytes.data;
    if (!lp_is_canonical(lp, bytes.length))
        rdb_input_spoil(in, "a packed value is damaged");
    if (in->error || is_key_lost)
        return;
    if (in->flaw)
        rdb_input_report_flaw(in, (struct rdb_flaw){.place = RDB_FLAW_IN_PART,
                                                    .key = entry_name(*list),
                                                    .items_before = value_items(*list)});
    else if (!in->only_checks)
        list_append(list, lp, &in->native->keyspace->list_limits);
}

static void read_part(struct rdb_input *in, uint64_t part, struct entry **list)
{
    struct entry *block = NULL;
    if (part == RDB_PART_CHUNK) {
        read_chunk(in, list);
    } else if (part == RDB_PART_SAMPLE) {
        struct block_sample *sample = block_sample_from(read_string(in, 0));
        if (sample)
            add_numbered(&in->native->samples, (struct numbered_item){sample});
        require(in, sample, "a list's sample is damaged");
    } else if (part == RDB_PART_BLOCK) {
        block = read_block(in);
    } else if (part == RDB_PART_REPEAT) {
        block = read_repeat(in);
    } else {
        rdb_input_fail(in, "a list's part is of no known kind");
    }
    if (block)
        append_block(in, list, block);
}

static struct entry *read_list(struct rdb_input *in, struct slice name)
{
    struct entry *list = packed_new(name, ENTRY_LIST, 0);
    enum list_end near_end = rdb_input_number(in, 1) ? LIST_TAIL : LIST_HEAD;
    in->native->list++;
    for (uint64_t part; (part = rdb_input_number(in, 1)) != RDB_PART_END;) {
        size_t before = mem_counted();
        read_part(in, part, &list);
        list_set_near_end(list, near_end);
        cold_offset_growth(cold_of(in), before);
    }
    if (!in->error)
        list_finish(list);
    return list;
}

struct entry *native_input_value(struct rdb_input *in, uint64_t type, struct slice name)
{
    struct entry *entry;
    if (type == RDB_NATIVE_LIST) {
        entry = read_list(in, name);
    } else if (type == RDB_NATIVE_ZSET) {
        entry = read_zset(in, name);
    } else if (type == RDB_NATIVE_HASH) {
        read_entries(in, entry = map_new_large(name, cold_of(in)));
    } else {
        struct entry *like = entry_new(name, type == RDB_COLD_HASH ? ENTRY_HASH : ENTRY_STRING, 0);
        return native_input_cold(in, rdb_input_number(in, 1), like);
    }
    if (!in->error)
        return entry;
    value_free(cold_of(in), entry);
    return NULL;
}
