/* Reads the numbers and strings of the RDB format from untrusted bytes.
 *
 * The first error is kept in `error`, and every later read returns zero or an empty string. So a
 * caller only needs to check `error` in its loops, and before acting on what it has read. */
#ifndef CORE_RDB_INPUT_H
#define CORE_RDB_INPUT_H

#include "core/rdb/load.h"

/* A reusable buffer for rdb_input_string(). Initialize it to zeroes, and free `data` with
 * mem_free(). */
struct rdb_string {
    char *data;
};

struct rdb_input {
    const struct rdb_source *source;
    const char *error;
    const char *flaw; /* See rdb_input_spoil(). */
    int db;           /* The database that is being read, for reporting a flaw. */
    bool is_from_valkey;
    struct native_input *native; /* NULL unless the file is in the native format. */
    /* If true, values are only validated, and are decoded as empty. */
    bool only_checks;
    size_t most_used; /* If not 0, no string is read that would take mem_used() above this. */
    uint64_t offset;  /* The offset in the source of the next byte to be read. */
    uint64_t crc;     /* The checksum of all bytes before those in `buffer`. */
    uint8_t *buffer;
    size_t at, filled;
    struct rdb_string compressed;
};

/* Starts reading at the beginning of `source`, which must outlive `in`. */
void rdb_input_init(struct rdb_input *in, const struct rdb_source *source);
void rdb_input_free(struct rdb_input *in);

/* Records an error, unless there already is one. The text is not copied. */
void rdb_input_fail(struct rdb_input *in, const char *error);
/* Like rdb_input_fail(), for invalid contents after which the input can still be followed. If the
 * source has `note_flaw`, this sets `flaw` instead. What has been read must then not be used. */
void rdb_input_spoil(struct rdb_input *in, const char *flaw);
/* If there is a `flaw`, clears it and reports it to the source as being at `where`. */
void rdb_input_report_flaw(struct rdb_input *in, struct rdb_flaw where);
/* Returns the checksum of all bytes read so far. */
uint64_t rdb_input_crc(const struct rdb_input *in);

void rdb_input_bytes(struct rdb_input *in, void *bytes, size_t size);
/* Reads an unsigned little-endian number of `size` bytes, at most eight. */
uint64_t rdb_input_number(struct rdb_input *in, size_t size);
/* Reads a number in RDB's variable-size length encoding. */
uint64_t rdb_input_length(struct rdb_input *in);
/* Reads a string in any of its encodings. The result is valid until `storage` is reused or
 * freed. */
struct slice rdb_input_string(struct rdb_input *in, struct rdb_string *storage);
/* Validates a string as rdb_input_string() does, but does not hold it in memory. */
void rdb_input_skip_string(struct rdb_input *in);

#endif
