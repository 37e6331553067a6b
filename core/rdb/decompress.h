/* Decompresses LZF, the only compression that the RDB format has. */
#ifndef CORE_RDB_DECOMPRESS_H
#define CORE_RDB_DECOMPRESS_H

#include "core/base/slice.h"

/* Returns whether untrusted bytes are the LZF form of exactly `length` bytes, which it writes to
 * `out`. It touches nothing outside the two. */
bool rdb_decompress(struct slice lzf, char *out, size_t length);

#endif
