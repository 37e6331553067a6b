/* Decodes a stream from an RDB file or DUMP payload. A stream whose parts contradict each other is
 * rejected. */
#ifndef CORE_RDB_DECODE_STREAM_H
#define CORE_RDB_DECODE_STREAM_H

#include "core/rdb/format.h"
#include "core/rdb/input.h"

/* Reads into `stream`, which must be empty. If `in->error` is set afterwards, the stream may be
 * inconsistent, and must only be freed. */
void rdb_decode_stream(struct rdb_input *in, enum rdb_type type, struct stream *stream);

#endif
