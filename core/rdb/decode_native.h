/* Decodes the records of the native format (docs/format.md). Frames are not decompressed, and
 * spilled data is not read. Both become foreign (see cold/value.h), and are checked when used. */
#ifndef CORE_RDB_DECODE_NATIVE_H
#define CORE_RDB_DECODE_NATIVE_H

#include "core/rdb/input.h"

/* Call after a native file's header. Sets `in->native`, and reads the notice. */
void native_input_begin(struct rdb_input *in, const struct keyspace *keyspace);
/* Does nothing unless the file is native. */
void native_input_end(struct rdb_input *in);

/* These two read the operands of RDB_DICTIONARY and of RDB_SPILL_FILE. */
void native_input_dictionary(struct rdb_input *in);
void native_input_spill_file(struct rdb_input *in);

/* Reads a cold value of the form `form`, and returns it with the name, type and expiry time of
 * `like`, which it frees. Returns NULL after any error. */
struct entry *native_input_cold(struct rdb_input *in, uint64_t form, struct entry *like);
/* Like rdb_decode(), for a native type. */
struct entry *native_input_value(struct rdb_input *in, uint64_t type, struct slice name);

#endif
