/* The numbers and strings of an RDB stream, read from untrusted bytes.
 *
 * The first fault sticks. From then on every read gives zero or an empty string, so a caller need
 * only check `error` in its loops and before it acts on what it has read. */
#ifndef CORE_RDB_INPUT_H
#define CORE_RDB_INPUT_H

#include "core/rdb/load.h"

/* Holds a string that was read. All zeroes to begin with; free `data` with mem_free(). */
struct rdb_string {
    char *data;
};

struct rdb_input {
    const struct rdb_source *source;
    const char *error;
    bool is_from_valkey;
    bool drops_elements; /* Lists are only checked, and come out empty. */
    uint64_t dropped_elements;
    uint64_t offset; /* Of the next byte to be read. */
    uint64_t crc;    /* Of all that is before the buffer. */
    uint8_t *buffer;
    size_t at, filled;
    struct rdb_string compressed;
};

void rdb_input_init(struct rdb_input *in, const struct rdb_source *source);
void rdb_input_free(struct rdb_input *in);

void rdb_input_fail(struct rdb_input *in, const char *error);
/* The checksum of all that has been read. */
uint64_t rdb_input_crc(const struct rdb_input *in);

void rdb_input_bytes(struct rdb_input *in, void *bytes, size_t size);
/* An unsigned little-endian number of up to eight bytes. */
uint64_t rdb_input_number(struct rdb_input *in, size_t size);
uint64_t rdb_input_length(struct rdb_input *in);
/* The result lies in `holder`, until that is used again. */
struct slice rdb_input_string(struct rdb_input *in, struct rdb_string *storage);

#endif
