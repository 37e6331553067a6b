#include "core/rdb/save_native.h"

#include "core/base/mem.h"
#include "core/cold/codec.h"
#include "core/cold/spill_order.h"
#include "core/rdb/format.h"
#include "core/types/member.h"
#include "core/types/zset.h"

struct native_output {
    struct entry *copy; /* See native_form(). */
    /* The samples and the shared blocks that have been written. An entry's name is an address, and
     * its expiry time is the number in the file. */
    struct table samples, shared_blocks;
};

void native_output_begin(struct rdb_output *out)
{
    out->native = mem_alloc_zeroed(sizeof *out->native);
    _Static_assert(RDB_NATIVE_VERSION == 9004, "the header has the version");
    rdb_output_bytes(out, "REDIS9004", 9);
    rdb_output_byte(out, RDB_NATIVE_NOTICE);
    rdb_output_raw_string(out,
                          slice_of("written by listpackd 2 or later: use its --export to convert"));
}

void native_output_shared(struct rdb_output *out)
{
    struct dictionary_image image;
    for (uint16_t number = 0;
         (number = codec_next_dictionary(cold_codec(out->cold), number, &image));) {
        rdb_output_byte(out, RDB_DICTIONARY);
        rdb_output_length(out, number);
        rdb_output_length(out, image.usual_permille);
        rdb_output_raw_string(out, image.bytes);
    }
    if (out->sink->spill_file.number) {
        rdb_output_byte(out, RDB_SPILL_FILE);
        rdb_output_length(out, out->sink->spill_file.number);
        rdb_output_length(out, out->sink->spill_file.size);
    }
}

static void free_entry(struct entry *entry, void *unused)
{
    (void)unused;
    mem_free(entry);
}

void native_output_end(struct rdb_output *out)
{
    table_release(&out->native->samples, &(size_t){SIZE_MAX}, free_entry, NULL);
    table_release(&out->native->shared_blocks, &(size_t){SIZE_MAX}, free_entry, NULL);
    mem_free(out->native->copy);
    mem_free(out->native);
}

static bool can_refer_to(struct rdb_output *out, const struct stub *stub)
{
    return out->sink->spill_file.number && stub_can_be_referred_to(out->cold, stub);
}

static void put_stub(struct rdb_output *out, const struct stub *stub)
{
    rdb_output_length(out, stub_start(stub));
    rdb_output_length(out, stub->size);
    rdb_output_number(out, stub->checksum, sizeof stub->checksum);
}

/* Values */

const struct entry *native_form(struct rdb_output *out, const struct entry *entry)
{
    if (out->error || entry->state != VALUE_SPILLED)
        return out->error ? NULL : entry;
    struct value_image image = cold_value_image(entry);
    if (can_refer_to(out, &image.stub))
        return entry;
    mem_free(out->native->copy);
    rdb_output_fail(out, cold_value_read_stored(out->cold, entry, &out->native->copy));
    if (out->error)
        out->native->copy = NULL;
    return out->native->copy;
}

void native_output_cold(struct rdb_output *out, const struct entry *entry)
{
    struct value_image image = cold_value_image(entry);
    rdb_output_byte(out, image.frame.data ? RDB_VALUE_FRAME : RDB_VALUE_STUB);
    rdb_output_length(out, image.dictionary);
    if (entry->type == ENTRY_HASH)
        rdb_output_length(out, 2 * image.hash_fields + entry->outgrown);
    if (image.frame.data) {
        rdb_output_raw_string(out, image.frame);
    } else {
        rdb_output_length(out, image.plain_size);
        put_stub(out, &image.stub);
    }
}

static void put_field(struct entry *entry, void *out)
{
    const struct entry *field = native_form(out, entry);
    if (!field)
        return;
    rdb_output_string(out, entry_name(field));
    if (value_is_cold(field)) {
        native_output_cold(out, field);
    } else {
        rdb_output_byte(out, RDB_VALUE_PLAIN);
        rdb_output_string(out, text_get(field));
    }
}

static void put_hash(struct rdb_output *out, const struct entry *hash)
{
    rdb_output_length(out, map_length(hash));
    spill_order_each(out->cold, map_table_by_name(hash), put_field, out);
}

static void put_zset(struct rdb_output *out, const struct entry *zset)
{
    const struct member_table *table = entry_box(zset);
    rdb_output_number(out, table->digest_key[0], 8);
    rdb_output_number(out, table->digest_key[1], 8);
    rdb_output_length(out, map_length(zset));
    TREE_EACH (entry, zset_order(zset), const struct entry) {
        const struct entry *member = native_form(out, entry);
        if (member && member != entry && !value_is_cold(member))
            rdb_output_fail(out, member_check(table, member));
        if (!member || out->error)
            return;
        uint64_t score_bits;
        memcpy(&score_bits, member_score_bytes(member).data, sizeof score_bits);
        rdb_output_number(out, score_bits, sizeof score_bits);
        if (value_is_cold(member)) {
            native_output_cold(out, member);
            rdb_output_bytes(out, entry_name(member).data, HASH_DIGEST_SIZE);
        } else {
            rdb_output_byte(out, RDB_VALUE_PLAIN);
            rdb_output_string(out, member_plain_text(member));
        }
    }
}

/* Lists */

/* Returns the number, from 1, under which something is in a table, and sets *is_new if it has had
 * to be added. */
static uint64_t number_in(struct table *table, const void *address, bool *is_new)
{
    struct slice name = {(const char *)&address, sizeof address};
    uint64_t hash = hash_of(name);
    struct entry **ref = table_find(table, name, hash);
    if ((*is_new = !ref)) {
        ref = table_add(table, entry_new_with_number(name, ENTRY_STRING, 0), hash);
        lp_store_le(entry_after_name(*ref), table->count, 8);
    }
    return (uint64_t)entry_deadline(*ref);
}

/* Writes a sample unless it has been written, and returns its number, or 0 for NULL. */
static uint64_t put_sample(struct rdb_output *out, const struct block_sample *sample)
{
    bool is_new = false;
    uint64_t number = sample ? number_in(&out->native->samples, sample, &is_new) : 0;
    if (is_new) {
        rdb_output_byte(out, RDB_PART_SAMPLE);
        rdb_output_raw_string(out, block_sample_bytes(sample));
    }
    return number;
}

static void put_block(struct rdb_output *out, const struct entry *block,
                      const struct block_image *image)
{
    bool is_new = true, is_shared = block_is_shared(block);
    uint64_t number = is_shared ? number_in(&out->native->shared_blocks, block, &is_new) : 0;
    if (!is_new) {
        rdb_output_byte(out, RDB_PART_REPEAT);
        rdb_output_length(out, number);
        return;
    }
    uint64_t sample = put_sample(out, image->sample);
    rdb_output_byte(out, RDB_PART_BLOCK);
    rdb_output_byte(out, (image->frame.data ? 0 : RDB_BLOCK_IS_SPILLED) |
                             (image->by_columns ? RDB_BLOCK_BY_COLUMNS : 0) |
                             (is_shared ? RDB_BLOCK_IS_SHARED : 0u));
    const uint64_t numbers[] = {sample, image->count, image->plain_size, image->longest,
                                image->stripped_size};
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        rdb_output_length(out, numbers[i]);
    rdb_output_raw_string(out, image->filter);
    if (image->frame.data) {
        rdb_output_raw_string(out, image->frame);
        return;
    }
    rdb_output_length(out, image->whole_count);
    rdb_output_length(out, image->whole_size);
    rdb_output_length(out, image->skipped);
    put_stub(out, &image->stub);
}

static void put_chunk(struct rdb_output *out, const struct entry *chunk)
{
    rdb_output_byte(out, RDB_PART_CHUNK);
    rdb_output_blob(out, entry_payload(chunk), lp_size(entry_payload(chunk)));
}

/* Writes a spilled block with its data: as its frame if it has one, and has not been cut. */
static void put_read_back(struct rdb_output *out, const struct entry *block,
                          struct block_image image)
{
    if (image.stripped_size > 0 && image.count == image.whole_count) {
        char *frame = mem_alloc(image.stub.size);
        rdb_output_fail(out, stub_read(out->cold, &image.stub, frame));
        image.frame = (struct slice){frame, image.stub.size};
        if (!out->error)
            put_block(out, block, &image);
        mem_free(frame);
        return;
    }
    struct entry *chunk;
    rdb_output_fail(out, block_decompress(block, &chunk));
    if (out->error)
        return;
    put_chunk(out, chunk);
    mem_free(chunk);
}

static void put_part(const struct entry *chunk, void *context)
{
    struct rdb_output *out = context;
    if (out->error)
        return;
    if (!block_is(chunk)) {
        put_chunk(out, chunk);
        return;
    }
    struct block_image image = block_image(chunk);
    if (image.frame.data || can_refer_to(out, &image.stub))
        put_block(out, chunk, &image);
    else
        put_read_back(out, chunk, image);
}

static void put_list(struct rdb_output *out, const struct entry *list)
{
    rdb_output_byte(out, list_near_end(list));
    list_each_chunk(list, put_part, out);
    rdb_output_byte(out, RDB_PART_END);
}

/* Keys */

unsigned native_type(const struct entry *entry)
{
    static const unsigned of_boxes[ENTRY_TYPES] = {[ENTRY_LIST] = RDB_NATIVE_LIST,
                                                   [ENTRY_HASH] = RDB_NATIVE_HASH,
                                                   [ENTRY_ZSET] = RDB_NATIVE_ZSET};
    if (value_is_cold(entry))
        return entry->type == ENTRY_HASH ? RDB_COLD_HASH : RDB_COLD_STRING;
    return entry->boxed ? of_boxes[entry->type] : 0;
}

void native_output_value(struct rdb_output *out, const struct entry *entry)
{
    if (!entry->boxed)
        native_output_cold(out, entry);
    else if (entry->type == ENTRY_LIST)
        put_list(out, entry);
    else if (entry->type == ENTRY_HASH)
        put_hash(out, entry);
    else
        put_zset(out, entry);
}
