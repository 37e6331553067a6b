#include "core/rdb/input.h"

#include "core/base/mem.h"
#include "core/base/number.h"
#include "core/rdb/crc64.h"
#include "core/rdb/decompress.h"
#include "core/rdb/format.h"

enum {
    BUFFER_SIZE = 128 * 1024,
    LZF_MOST_EXPANSION = 88, /* Three bytes stand for at most 264. */
};

static const char cut_short[] = "it ends too early";
static const char bad_compression[] = "a compressed string is damaged";

void rdb_input_init(struct rdb_input *in, const struct rdb_source *source)
{
    *in = (struct rdb_input){.source = source, .buffer = mem_alloc(MIN(source->size, BUFFER_SIZE))};
}

void rdb_input_free(struct rdb_input *in)
{
    mem_free(in->buffer);
    mem_free(in->compressed.data);
}

void rdb_input_fail(struct rdb_input *in, const char *error)
{
    if (!in->error)
        in->error = error;
}

void rdb_input_spoil(struct rdb_input *in, const char *flaw)
{
    if (!in->source->note_flaw)
        rdb_input_fail(in, flaw);
    else if (!in->flaw)
        in->flaw = flaw;
}

void rdb_input_report_flaw(struct rdb_input *in, struct rdb_flaw where)
{
    where.cause = in->flaw;
    where.offset = in->offset;
    where.db = in->db;
    if (in->flaw && !in->error)
        in->source->note_flaw(in->source->context, &where);
    in->flaw = NULL;
}

uint64_t rdb_input_crc(const struct rdb_input *in)
{
    return crc64(in->crc, in->buffer, in->at);
}

static void refill(struct rdb_input *in)
{
    in->crc = rdb_input_crc(in);
    in->at = 0;
    in->filled = (size_t)MIN(in->source->size - in->offset, BUFFER_SIZE);
    if (in->filled == 0)
        rdb_input_fail(in, cut_short);
    else if (!in->source->read(in->source->context, in->offset, in->buffer, in->filled))
        rdb_input_fail(in, "it cannot be read");
}

static void skip_bytes(struct rdb_input *in, uint64_t size)
{
    while (size > 0 && !in->error) {
        size_t part = (size_t)MIN(size, in->filled - in->at);
        in->at += part;
        in->offset += part;
        size -= part;
        if (size > 0)
            refill(in);
    }
}

void rdb_input_bytes(struct rdb_input *in, void *bytes, size_t size)
{
    uint8_t *to = bytes;
    while (size > 0 && !in->error) {
        size_t part = MIN(size, in->filled - in->at);
        memcpy(to, in->buffer + in->at, part);
        in->at += part;
        in->offset += part;
        to += part;
        size -= part;
        if (size > 0)
            refill(in);
    }
    if (size > 0)
        memset(to, 0, size);
}

uint64_t rdb_input_number(struct rdb_input *in, size_t size)
{
    if (size == 1 && in->at < in->filled && !in->error) {
        in->offset++;
        return in->buffer[in->at++];
    }
    uint8_t bytes[8] = {0};
    rdb_input_bytes(in, bytes, size);
    return lp_load_le(bytes, sizeof bytes);
}

/* Reads the rest of a length whose first byte is `first`. */
static uint64_t length_after(struct rdb_input *in, uint64_t first)
{
    if (first > RDB_LENGTH64) {
        rdb_input_fail(in, "a length is malformed");
        return 0;
    }
    uint64_t length = first < RDB_LENGTH32 ? first & 0x3F : 0;
    int more = first < RDB_LENGTH14 ? 0 : first < RDB_LENGTH32 ? 1 : first == RDB_LENGTH32 ? 4 : 8;
    while (more-- > 0)
        length = length << 8 | rdb_input_number(in, 1);
    return in->error ? 0 : length;
}

uint64_t rdb_input_length(struct rdb_input *in)
{
    return length_after(in, rdb_input_number(in, 1));
}

/* Returns a buffer of at least `size` bytes in `storage`. The old contents may be lost. */
static char *reserve(struct rdb_string *storage, size_t size)
{
    if (!storage->data || mem_size(storage->data) < size) {
        mem_free(storage->data);
        storage->data = mem_alloc(size);
    }
    return storage->data;
}

const char rdb_no_room[] = "there is no memory for it";

static bool length_is_allowed(struct rdb_input *in, uint64_t length)
{
    if (length > LISTPACK_MAX_BYTES)
        rdb_input_fail(in, "a string is longer than 1 GiB");
    else if (in->most_used > 0 && mem_used() + length > in->most_used)
        rdb_input_fail(in, rdb_no_room);
    return !in->error;
}

static struct slice read_plain(struct rdb_input *in, struct rdb_string *storage, uint64_t length)
{
    if (length > in->source->size - in->offset)
        rdb_input_fail(in, cut_short);
    if (!length_is_allowed(in, length))
        return slice_of("");
    rdb_input_bytes(in, reserve(storage, length), length);
    return (struct slice){storage->data, in->error ? 0 : length};
}

static struct slice read_compressed(struct rdb_input *in, struct rdb_string *storage)
{
    uint64_t compressed_length = rdb_input_length(in), length = rdb_input_length(in);
    struct slice compressed = read_plain(in, &in->compressed, compressed_length);
    bool plausible = length > 0 && length <= compressed.length * LZF_MOST_EXPANSION;
    if (plausible && length_is_allowed(in, length) &&
        rdb_decompress(compressed, reserve(storage, length), length))
        return (struct slice){storage->data, length};
    rdb_input_spoil(in, bad_compression);
    return slice_of("");
}

struct slice rdb_input_string(struct rdb_input *in, struct rdb_string *storage)
{
    uint64_t first = rdb_input_number(in, 1);
    if (first == RDB_LZF)
        return read_compressed(in, storage);
    if (first < RDB_INT8 || first > RDB_INT32)
        return read_plain(in, storage, length_after(in, first));
    size_t size = (size_t)1 << (first - RDB_INT8);
    return number_format_integer(lp_sign_extend(rdb_input_number(in, size), 8 * size),
                                 reserve(storage, DECIMAL_SIZE));
}

/* Follows LZF's instructions without producing their output. A first byte below 32 stands for that
 * many literal bytes plus one. Any other has three bits of a match's length, which a further byte
 * extends if they are all set, and the high five bits of its distance. */
static void skip_compressed(struct rdb_input *in)
{
    uint64_t compressed_length = rdb_input_length(in), length = rdb_input_length(in);
    if (!length_is_allowed(in, MAX(compressed_length, length)))
        return;
    if (in->source->note_flaw) { /* Invalid instructions could lead beyond the string. */
        skip_bytes(in, compressed_length);
        return;
    }
    uint64_t end = in->offset + compressed_length, produced = 0;
    while (in->offset < end && !in->error) {
        uint64_t first = rdb_input_number(in, 1), match = first >> 5;
        if (match == 0) {
            skip_bytes(in, first + 1);
            produced += first + 1;
            continue;
        }
        if (match == 7)
            match += rdb_input_number(in, 1);
        if (((first & 0x1F) << 8 | rdb_input_number(in, 1)) >= produced)
            rdb_input_fail(in, bad_compression);
        produced += match + 2;
    }
    if (in->offset != end || produced != length || length == 0)
        rdb_input_fail(in, bad_compression);
}

void rdb_input_skip_string(struct rdb_input *in)
{
    uint64_t first = rdb_input_number(in, 1);
    if (first == RDB_LZF) {
        skip_compressed(in);
        return;
    }
    uint64_t length =
        first < RDB_INT8 || first > RDB_INT32 ? length_after(in, first) : 1u << (first - RDB_INT8);
    if (length_is_allowed(in, length))
        skip_bytes(in, length);
}
