/* One value of an RDB stream, in any form that our types have had. */
#ifndef CORE_RDB_DECODE_H
#define CORE_RDB_DECODE_H

#include "core/rdb/input.h"

/* The value as an entry with this name, within the keyspace's limits; it may be an empty
 * collection. NULL if it is damaged or of a type that we lack, and then the input has failed. */
struct entry *rdb_decode(struct rdb_input *in, uint64_t type, struct slice name,
                         const struct keyspace *keyspace);

#endif
