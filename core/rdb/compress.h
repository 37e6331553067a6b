/* Compresses strings as LZF, the only compression that the RDB format has. */
#ifndef CORE_RDB_COMPRESS_H
#define CORE_RDB_COMPRESS_H

#include "core/base/slice.h"

#include <stdint.h>

/* Writes the LZF form of `text` to `out` and returns its size. Returns 0 if the result does not fit
 * in `room` bytes. */
size_t rdb_compress(struct slice text, uint8_t *out, size_t room);

#endif
