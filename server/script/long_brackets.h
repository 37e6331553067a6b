/* Works around a difference between builds of Lua. Debian's rejects "[[" inside a long string or
 * comment that began with "[[", while Redis's accepts it. Brackets with equals signs, such as
 * "[=[", have no such rule, so the source can be rewritten to use those. */
#ifndef SERVER_SCRIPT_LONG_BRACKETS_H
#define SERVER_SCRIPT_LONG_BRACKETS_H

#include "core/base/slice.h"
#include "proto/buffer.h"

/* Appends `source` to `out`, with equals signs added to every "[[...]]". */
void long_brackets_respell(struct slice source, struct buffer *out);

#endif
