/* The ID of a stream entry: a time in milliseconds, and a sequence number within that
 * millisecond. */
#ifndef CORE_STREAM_ID_H
#define CORE_STREAM_ID_H

#include "core/base/slice.h"

#include <stdint.h>

enum { STREAM_ID_TEXT_SIZE = 42, STREAM_ID_RAW_SIZE = 16 };

struct stream_id {
    uint64_t ms, seq;
};

#define STREAM_ID_ZERO ((struct stream_id){0, 0})
#define STREAM_ID_MAX ((struct stream_id){UINT64_MAX, UINT64_MAX})

static inline bool stream_id_less(struct stream_id a, struct stream_id b)
{
    return a.ms != b.ms ? a.ms < b.ms : a.seq < b.seq;
}

static inline bool stream_id_equal(struct stream_id a, struct stream_id b)
{
    return a.ms == b.ms && a.seq == b.seq;
}

/* Changes *id to the next or the previous possible ID. Returns false if there is none. */
bool stream_id_step(struct stream_id *id, bool forward);

/* Parses "ms-seq", or "ms" alone, in which case the sequence number is `missing_seq`. Returns false
 * if the text is invalid. */
bool stream_id_parse(struct slice text, uint64_t missing_seq, struct stream_id *id);
/* Returns "ms-seq" as a slice within `buffer`, which need not start at its first byte. */
struct slice stream_id_format(struct stream_id id, char buffer[STREAM_ID_TEXT_SIZE]);

/* These two convert an ID from and to the raw form that RDB files use. That form is big-endian, so
 * raw IDs sort bytewise in ID order. */
struct stream_id stream_id_from_raw(const char raw[STREAM_ID_RAW_SIZE]);
struct slice stream_id_to_raw(struct stream_id id, char raw[STREAM_ID_RAW_SIZE]);

#endif
