/* A stream in a snapshot or a payload. One that contradicts itself is refused. */
#ifndef CORE_RDB_DECODE_STREAM_H
#define CORE_RDB_DECODE_STREAM_H

#include "core/rdb/format.h"
#include "core/rdb/input.h"

/* Fill an empty stream. If the input fails, that is good for nothing but being freed. */
void rdb_decode_stream(struct rdb_input *in, enum rdb_type type, struct stream *stream);

#endif
