/* The comment with which a clean shutdown records the replication position in the AOF:
 *
 *     #P<replication id> <offset> <database> <bytes of all the AOF's files before this write>\r\n
 *
 * It stands in a sealed write of its own, and other servers skip it. It holds only as long as no
 * command follows it, and the last number shows whether anything before it was added or removed. */
#ifndef SERVER_PERSIST_BOOKMARK_H
#define SERVER_PERSIST_BOOKMARK_H

#include "core/rdb/position.h"
#include "proto/buffer.h"

enum { BOOKMARK_MOST_BYTES = 128 };

void bookmark_write(struct buffer *bytes, const struct position *position, uint64_t bytes_before);
/* False if the line, which ends with its CRLF, is no bookmark. */
bool bookmark_parse(struct slice line, struct position *position, uint64_t *bytes_before);

#endif
