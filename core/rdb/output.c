#include "core/rdb/output.h"

#include "core/base/mem.h"
#include "core/base/number.h"
#include "core/rdb/compress.h"
#include "core/rdb/crc64.h"
#include "core/rdb/format.h"

enum { COMPRESS_ABOVE = 20 };

static void write_to_sink(struct rdb_output *out, const void *data, size_t size)
{
    if (out->error)
        return;
    out->crc = crc64(out->crc, data, size);
    out->error = out->sink->write(out->sink->context, data, size);
}

static void flush(struct rdb_output *out)
{
    write_to_sink(out, out->buffer, out->used);
    out->used = 0;
}

void rdb_output_bytes(struct rdb_output *out, const void *data, size_t size)
{
    if (size > sizeof out->buffer - out->used)
        flush(out);
    if (size > sizeof out->buffer) {
        write_to_sink(out, data, size);
        return;
    }
    memcpy(out->buffer + out->used, data, size);
    out->used += size;
}

void rdb_output_number(struct rdb_output *out, uint64_t value, size_t size)
{
    uint8_t bytes[8];
    lp_store_le(bytes, value, sizeof bytes);
    rdb_output_bytes(out, bytes, size);
}

void rdb_output_byte(struct rdb_output *out, uint64_t value)
{
    rdb_output_number(out, value, 1);
}

void rdb_output_length(struct rdb_output *out, uint64_t length)
{
    int more = length < 1 << 6 ? 0 : length < 1 << 14 ? 1 : length <= UINT32_MAX ? 4 : 8;
    rdb_output_byte(out, more == 0   ? length
                         : more == 1 ? RDB_LENGTH14 | length >> 8
                         : more == 4 ? RDB_LENGTH32
                                     : RDB_LENGTH64);
    while (more-- > 0)
        rdb_output_byte(out, length >> 8 * more);
}

/* Writes a string as LZF. Returns false and writes nothing if compression is off or does not
 * help. */
static bool put_compressed(struct rdb_output *out, const void *data, size_t size)
{
    if (!out->sink->compress || size <= COMPRESS_ABOVE || out->error ||
        (out->sink->longest_compressed > 0 && size > out->sink->longest_compressed))
        return false;
    if (mem_size(out->scratch) < size) {
        mem_free(out->scratch);
        out->scratch = mem_alloc(size);
    }
    size_t compressed = rdb_compress((struct slice){data, size}, out->scratch, size - 4);
    if (compressed == 0)
        return false;
    rdb_output_byte(out, RDB_LZF);
    rdb_output_length(out, compressed);
    rdb_output_length(out, size);
    rdb_output_bytes(out, out->scratch, compressed);
    return true;
}

void rdb_output_raw_string(struct rdb_output *out, struct slice bytes)
{
    rdb_output_length(out, bytes.length);
    rdb_output_bytes(out, bytes.data, bytes.length);
}

void rdb_output_blob(struct rdb_output *out, const void *data, size_t size)
{
    if (!put_compressed(out, data, size))
        rdb_output_raw_string(out, (struct slice){data, size});
}

void rdb_output_string(struct rdb_output *out, struct slice text)
{
    int64_t integer;
    if (!number_parse_integer(text, &integer) || integer != (int32_t)integer) {
        rdb_output_blob(out, text.data, text.length);
        return;
    }
    unsigned form = integer == (int8_t)integer ? 0 : integer == (int16_t)integer ? 1 : 2;
    rdb_output_byte(out, RDB_INT8 + form);
    rdb_output_number(out, (uint64_t)integer, (size_t)1 << form);
}

void rdb_output_fail(struct rdb_output *out, const struct read_fault *fault)
{
    if (fault && !out->error) {
        out->error = RDB_UNREADABLE;
        out->fault = fault;
    }
}

struct rdb_output *rdb_output_begin(struct cold *cold, const struct rdb_sink *sink)
{
    struct rdb_output *out = mem_alloc(sizeof *out);
    memset(out, 0, offsetof(struct rdb_output, buffer));
    out->sink = sink;
    out->cold = cold;
    return out;
}

int rdb_output_end(struct rdb_output *out)
{
    rdb_output_number(out, crc64(out->crc, out->buffer, out->used), 8);
    flush(out);
    int error = out->error;
    mem_free(out->scratch);
    mem_free(out);
    return error;
}
