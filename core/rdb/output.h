/* Writes the numbers and strings of the RDB format, with a checksum. The first error is kept in
 * `error`, and nothing is written after it. */
#ifndef CORE_RDB_OUTPUT_H
#define CORE_RDB_OUTPUT_H

#include "core/rdb/save.h"

struct rdb_output {
    const struct rdb_sink *sink;
    struct cold *cold;
    int error;
    const struct read_fault *fault; /* The details, if `error` is RDB_UNREADABLE. */
    struct native_output *native;   /* NULL unless the format is native. */
    uint64_t crc;
    uint8_t *scratch; /* The output buffer for LZF compression. */
    size_t used;
    uint8_t buffer[256 << 10];
};

struct rdb_output *rdb_output_begin(struct cold *cold, const struct rdb_sink *sink);
/* Writes the checksum, flushes and frees the output. Returns 0 or the first error. */
int rdb_output_end(struct rdb_output *out);
/* Records that spilled data could not be read. Does nothing if `fault` is NULL. */
void rdb_output_fail(struct rdb_output *out, const struct read_fault *fault);

/* Writes bytes as they are. */
void rdb_output_bytes(struct rdb_output *out, const void *data, size_t size);
void rdb_output_byte(struct rdb_output *out, uint64_t value);
/* Writes an unsigned little-endian number of `size` bytes, at most eight. */
void rdb_output_number(struct rdb_output *out, uint64_t value, size_t size);
/* Writes a number in RDB's variable-size length encoding. */
void rdb_output_length(struct rdb_output *out, uint64_t length);
/* Writes a string that is not worth compressing. */
void rdb_output_raw_string(struct rdb_output *out, struct slice bytes);
/* Writes a string, compressed if the sink asks for that and it helps. */
void rdb_output_blob(struct rdb_output *out, const void *data, size_t size);
/* Like rdb_output_blob(), but uses an integer encoding for the text of a 32-bit integer. */
void rdb_output_string(struct rdb_output *out, struct slice text);

#endif
