/* The ID of a stream's entry: milliseconds, and a number within them. */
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

/* Go to the next or the previous ID. False if there is none. */
bool stream_id_step(struct stream_id *id, bool forward);

/* "ms-seq", or "ms" with `missing_seq`. */
bool stream_id_parse(struct slice text, uint64_t missing_seq, struct stream_id *id);
struct slice stream_id_format(struct stream_id id, char buffer[STREAM_ID_TEXT_SIZE]);

/* As files have it: big-endian, so that the bytes sort as the IDs do. */
struct stream_id stream_id_from_raw(const char raw[STREAM_ID_RAW_SIZE]);
struct slice stream_id_to_raw(struct stream_id id, char raw[STREAM_ID_RAW_SIZE]);

#endif
