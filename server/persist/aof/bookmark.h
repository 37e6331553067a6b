/* A bookmark is the AOF comment that records the replication position:
 *
 *     #P<replication id> <offset> <database> <size>[ <last write> <waiting from>[ <its id>]]\r\n
 *
 * The size is that of all the AOF's files before this write. The fields in brackets are those of
 * struct last_write, whose id is left out if it is the same as the first.
 *
 * A bookmark ends a sealed write (see seal.h), and other servers skip it. It is
 * valid only if no command follows it. The size reveals whether the files have grown or
 * shrunk ahead of the bookmark. */
#ifndef SERVER_PERSIST_AOF_BOOKMARK_H
#define SERVER_PERSIST_AOF_BOOKMARK_H

#include "core/rdb/position.h"
#include "proto/buffer.h"

enum { BOOKMARK_MOST_BYTES = 256 };

/* Appends a bookmark line to `bytes`. */
void bookmark_write(struct buffer *bytes, const struct position *position, uint64_t bytes_before);
/* Parses `line`, which includes its CRLF. Returns false if it is not a bookmark. */
bool bookmark_parse(struct slice line, struct position *position, uint64_t *bytes_before);

#endif
