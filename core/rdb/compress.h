/* Compressing a string in LZF, the only compression that the RDB format has. */
#ifndef CORE_RDB_COMPRESS_H
#define CORE_RDB_COMPRESS_H

#include "core/base/slice.h"

#include <stdint.h>

/* Write the text's LZF form to `out`, and give its size. Gives 0 if it does not fit in `room`
 * bytes. */
size_t rdb_compress(struct slice text, uint8_t *out, size_t room);

#endif
