/* Decodes one value of an RDB file or DUMP payload, in any current or old encoding of the types
 * that listpackd supports. */
#ifndef CORE_RDB_DECODE_H
#define CORE_RDB_DECODE_H

#include "core/rdb/input.h"

/* Reads a value of RDB type `type`, and returns it as a new entry called `name`, which the caller
 * owns. The entry follows the keyspace's size limits but is not added to the keyspace. It may be an
 * empty collection. Returns NULL and sets `in->error` if the value is damaged or unsupported. */
struct entry *rdb_decode(struct rdb_input *in, uint64_t type, struct slice name,
                         const struct keyspace *keyspace);

#endif
