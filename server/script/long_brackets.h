/* Debian's Lua refuses "[[" inside a long string or comment that began with "[[". Redis's takes it.
 * Brackets with equals signs have no such rule, so a source can be spelled with those instead. */
#ifndef SERVER_SCRIPT_LONG_BRACKETS_H
#define SERVER_SCRIPT_LONG_BRACKETS_H

#include "core/base/slice.h"
#include "proto/buffer.h"

/* Append the source to `out`, with equals signs in every long bracket. */
void long_brackets_respell(struct slice source, struct buffer *out);

#endif
