#include "core/rdb/decode.h"

#include "core/base/hash.h"
#include "core/base/mem.h"
#include "core/base/number.h"
#include "core/rdb/blobs.h"
#include "core/rdb/decode_native.h"
#include "core/rdb/decode_stream.h"
#include "core/rdb/format.h"
#include "core/rdb/seen.h"
#include "core/types/text.h"
#include "core/types/value.h"
#include "core/types/zset.h"

#include <math.h>

struct decoder {
    struct rdb_input *in;
    const struct keyspace *keyspace;
    enum rdb_type type;
    const struct form *form;
    struct entry *entry;
    /* The field or member whose value or score comes next. Its `data` is NULL between items. */
    struct slice name;
    /* Two buffers, so that `name` stays valid while its value is read. */
    struct rdb_string strings[2];
    /* How many strings add_string_of_triple() has seen. */
    size_t strings_of_triples;
    struct seen names; /* With `only_checks`, the fields or members so far. */
};

/* How to read one RDB type. A value is a single part or, if `counted`, a count followed by that
 * many parts. */
struct form {
    enum entry_type type;
    bool counted;
    void (*read_part)(struct decoder *decoder);
    bool (*read_blob)(struct slice blob, blob_visitor *visit, void *context);
    bool starts_with_min_expiry; /* The value starts with the earliest expiry time of its fields. */
};

static struct slice read_string(struct decoder *decoder)
{
    return rdb_input_string(decoder->in, &decoder->strings[decoder->name.data != NULL]);
}

/* Reads a string whose contents cannot make the value invalid. A check gets an empty one. */
static struct slice read_data(struct decoder *decoder)
{
    if (!decoder->in->only_checks)
        return read_string(decoder);
    rdb_input_skip_string(decoder->in);
    return slice_of("");
}

/* Checks an item instead of adding it. Returns true if its name is new. */
static bool drop_item(struct decoder *decoder)
{
    return seen_add(&decoder->names, hash_of(decoder->name));
}

/* Adds an item to the value, and returns whether it is new. */
static bool set_item(struct decoder *decoder, struct slice value, double score)
{
    enum entry_type type = decoder->form->type;
    const struct map_limits *limits = &decoder->keyspace->map_limits[type];
    struct zset_change change;
    if (type != ENTRY_ZSET)
        return map_set(&decoder->entry, decoder->name, value, limits);
    if (zset_set(&decoder->entry, decoder->name, score, limits, &change))
        rdb_input_fail(decoder->in, "a member that was spilled meanwhile cannot be read");
    return change.is_new;
}

static void add_item(struct decoder *decoder, struct slice value, double score)
{
    if (decoder->in->flaw)
        return;
    if (isnan(score))
        rdb_input_spoil(decoder->in, "a score is not a number");
    else if (decoder->in->only_checks ? !drop_item(decoder) : !set_item(decoder, value, score))
        rdb_input_fail(decoder->in, "a field or member is there twice");
    decoder->name.data = NULL;
}

/* Adds a collection's next string. Depending on the type and the position, the string is an
 * element, a member, a field, a value or a score. */
static void add_string(struct slice text, void *context)
{
    struct decoder *decoder = context;
    enum entry_type type = decoder->form->type;
    double score = 0;
    if (decoder->in->error || decoder->in->flaw)
        return;
    if (type == ENTRY_LIST) {
        if (!decoder->in->only_checks)
            list_append_element(&decoder->entry, text, &decoder->keyspace->list_limits);
    } else if (!decoder->name.data) {
        decoder->name = text;
        if (type == ENTRY_SET)
            add_item(decoder, slice_of(""), 0);
    } else {
        if (type == ENTRY_ZSET && !number_parse_loose(text, &score))
            score = (double)NAN;
        add_item(decoder, text, score);
    }
}

static void read_element(struct decoder *decoder)
{
    add_string(read_string(decoder), decoder);
}

static void read_value(struct decoder *decoder)
{
    add_string(read_data(decoder), decoder);
}

static void read_field(struct decoder *decoder)
{
    read_element(decoder);
    read_value(decoder);
}

static void read_binary_scored(struct decoder *decoder)
{
    read_element(decoder);
    uint64_t bits = rdb_input_number(decoder->in, sizeof bits);
    double score;
    memcpy(&score, &bits, sizeof score);
    if (!decoder->in->error)
        add_item(decoder, slice_of(""), score);
}

static void read_text_scored(struct decoder *decoder)
{
    enum { FIRST_SPECIAL = 253 };
    static const char *const special[] = {"nan", "inf", "-inf"};
    char text[FIRST_SPECIAL];
    read_element(decoder);
    uint64_t length = rdb_input_number(decoder->in, 1);
    if (length >= FIRST_SPECIAL) {
        add_string(slice_of(special[length - FIRST_SPECIAL]), decoder);
    } else {
        rdb_input_bytes(decoder->in, text, length);
        add_string((struct slice){text, length}, decoder);
    }
}

static void ignore_string(struct slice text, void *context)
{
    (void)text, (void)context;
}

static void add_blob(struct decoder *decoder, struct slice blob)
{
    /* If the rest of the value is to be kept, nothing of a damaged blob may get into it. */
    bool is_damaged =
        decoder->in->source->note_flaw && !decoder->form->read_blob(blob, ignore_string, NULL);
    if (is_damaged || !decoder->form->read_blob(blob, add_string, decoder) || decoder->name.data)
        rdb_input_spoil(decoder->in, "a packed value is damaged");
}

static void read_blob(struct decoder *decoder)
{
    add_blob(decoder, read_string(decoder));
}

static void read_list_node(struct decoder *decoder)
{
    uint64_t kind = rdb_input_length(decoder->in);
    struct slice node = kind == RDB_NODE_PLAIN ? read_data(decoder) : read_string(decoder);
    const uint8_t *lp = (const uint8_t *)node.data;
    if (kind == RDB_NODE_PLAIN)
        add_string(node, decoder);
    else if (kind != RDB_NODE_PACKED)
        rdb_input_fail(decoder->in, "a list's node is of no known kind");
    else if (decoder->in->flaw ||
             !lp_is_canonical(lp, node.length)) /* Searches compare bytes, so re-encode. */
        add_blob(decoder, node);
    else if (!decoder->in->only_checks)
        list_append(&decoder->entry, lp, &decoder->keyspace->list_limits);
}

/* Hashes with per-field expiry. A hash is still saved in these encodings after its last expiry time
 * has been removed, so they are accepted as long as no field has one. */

static const char field_expiry_error[] =
    "it holds a hash with per-field expiry, which listpackd lacks";

static void read_field_after_expiry(struct decoder *decoder)
{
    if (rdb_input_length(decoder->in) != 0)
        rdb_input_fail(decoder->in, field_expiry_error);
    read_field(decoder);
}

static void read_field_before_expiry(struct decoder *decoder)
{
    read_field(decoder);
    if (rdb_input_number(decoder->in, 8) != UINT64_MAX)
        rdb_input_fail(decoder->in, field_expiry_error);
}

/* Handles the next string of a listpack of <field, value, expiry time> triples. */
static void add_string_of_triple(struct slice text, void *context)
{
    struct decoder *decoder = context;
    if (++decoder->strings_of_triples % 3 != 0)
        add_string(text, decoder);
    else if (!slice_is(text, "0"))
        rdb_input_fail(decoder->in, field_expiry_error);
}

static void read_triples(struct decoder *decoder)
{
    if (!blob_read_listpack(read_string(decoder), add_string_of_triple, decoder) ||
        decoder->strings_of_triples % 3 != 0)
        rdb_input_fail(decoder->in, "a packed value is damaged");
}

static void read_text(struct decoder *decoder)
{
    text_set(&decoder->entry, read_data(decoder));
}

static void read_stream(struct decoder *decoder)
{
    entry_set_box(&decoder->entry, stream_new_box(decoder->keyspace->cold));
    rdb_decode_stream(decoder->in, decoder->type, entry_box(decoder->entry));
}

static const struct form forms[] = {
    [RDB_STRING] = {ENTRY_STRING, false, read_text, NULL},
    [RDB_LIST] = {ENTRY_LIST, true, read_value, NULL},
    [RDB_LIST_ZIPLIST] = {ENTRY_LIST, false, read_blob, blob_read_ziplist},
    [RDB_LIST_OF_ZIPLISTS] = {ENTRY_LIST, true, read_blob, blob_read_ziplist},
    [RDB_LIST_OF_LISTPACKS] = {ENTRY_LIST, true, read_list_node, blob_read_listpack},
    [RDB_HASH] = {ENTRY_HASH, true, read_field, NULL},
    [RDB_HASH_ZIPMAP] = {ENTRY_HASH, false, read_blob, blob_read_zipmap},
    [RDB_HASH_ZIPLIST] = {ENTRY_HASH, false, read_blob, blob_read_ziplist},
    [RDB_HASH_LISTPACK] = {ENTRY_HASH, false, read_blob, blob_read_listpack},
    [RDB_VALKEY_HASH_WITH_EXPIRY] = {ENTRY_HASH, true, read_field_before_expiry, NULL},
    [RDB_HASH_WITH_EXPIRY] = {ENTRY_HASH, true, read_field_after_expiry, NULL, true},
    [RDB_HASH_LISTPACK_WITH_EXPIRY] = {ENTRY_HASH, false, read_triples, NULL, true},
    [RDB_SET] = {ENTRY_SET, true, read_element, NULL},
    [RDB_SET_INTSET] = {ENTRY_SET, false, read_blob, blob_read_intset},
    [RDB_SET_LISTPACK] = {ENTRY_SET, false, read_blob, blob_read_listpack},
    [RDB_ZSET] = {ENTRY_ZSET, true, read_binary_scored, NULL},
    [RDB_ZSET_TEXT_SCORES] = {ENTRY_ZSET, true, read_text_scored, NULL},
    [RDB_ZSET_ZIPLIST] = {ENTRY_ZSET, false, read_blob, blob_read_ziplist},
    [RDB_ZSET_LISTPACK] = {ENTRY_ZSET, false, read_blob, blob_read_listpack},
    [RDB_STREAM] = {ENTRY_STREAM, false, read_stream, NULL},
    [RDB_STREAM_WITH_COUNTS] = {ENTRY_STREAM, false, read_stream, NULL},
    [RDB_STREAM_WITH_ACTIVITY] = {ENTRY_STREAM, false, read_stream, NULL},
    [RDB_STREAM_WITH_PRODUCERS] = {ENTRY_STREAM, false, read_stream, NULL},
    [RDB_STREAM_WITH_RELEASES] = {ENTRY_STREAM, false, read_stream, NULL},
};

static const char *why_unsupported(uint64_t type)
{
    if (type == 6 || type == 7)
        return "it holds a module's value, which listpackd lacks";
    if (type == 22 || type == 23)
        return field_expiry_error;
    return "it holds a value of an unknown type";
}

struct entry *rdb_decode(struct rdb_input *in, uint64_t type, struct slice name,
                         const struct keyspace *keyspace)
{
    if (in->native && type >= RDB_COLD_STRING && type <= RDB_NATIVE_ZSET)
        return native_input_value(in, type, name);
    if (type >= COUNT_OF(forms) || !forms[type].read_part ||
        (type == RDB_VALKEY_HASH_WITH_EXPIRY && !in->is_from_valkey)) {
        rdb_input_fail(in, why_unsupported(type));
        return NULL;
    }
    const struct form *form = &forms[type];
    struct decoder decoder = {
        .in = in, .keyspace = keyspace, .type = (enum rdb_type)type, .form = form};
    decoder.entry = packed_new(name, form->type, 0);
    if (form->starts_with_min_expiry)
        rdb_input_number(in, 8);
    uint64_t parts = decoder.names.announced = form->counted ? rdb_input_length(in) : 1;
    bool can_lose_parts = form->counted && !in->flaw; /* Else the key's name has the flaw. */
    for (; parts > 0 && !in->error; parts--) {
        size_t before = mem_counted();
        form->read_part(&decoder);
        if (in->flaw && can_lose_parts) {
            decoder.name.data = NULL;
            rdb_input_report_flaw(in,
                                  (struct rdb_flaw){.place = RDB_FLAW_IN_PART,
                                                    .key = name,
                                                    .items_before = value_items(decoder.entry)});
        }
        cold_keep_up(keyspace->cold);
        cold_offset_growth(keyspace->cold, before);
    }
    if (form->type == ENTRY_LIST && !in->error)
        list_finish(decoder.entry);
    mem_free(decoder.strings[0].data);
    mem_free(decoder.strings[1].data);
    mem_free(decoder.names.hashes);
    if (!in->error)
        return decoder.entry;
    value_free(keyspace->cold, decoder.entry);
    return NULL;
}
