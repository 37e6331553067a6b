/* Deleting a stream's entries with regard to the groups that refer to them, as Redis 8.2 does.
 * The journal gets the effects as commands of Redis 7.0. */
#ifndef SERVER_COMMANDS_STREAM_STREAM_DELETE_H
#define SERVER_COMMANDS_STREAM_STREAM_DELETE_H

#include "server/commands/stream/stream.h"

enum reference_policy {
    REFERENCES_KEPT,    /* KEEPREF: a deleted entry stays pending wherever it is. */
    REFERENCES_DELETED, /* DELREF: it stops being pending in every group. */
    REFERENCES_AWAITED, /* ACKED: it is deleted only once every group has read and acknowledged it.
                         */
    REFERENCES_UNSTATED,
};

/* REFERENCES_UNSTATED if the argument is none of those words. */
enum reference_policy stream_arg_policy(const struct call *call, size_t index);

/* Fetch what is needed to delete the entries whose valid IDs are these arguments. */
bool stream_fetch_named(struct call *call, struct stream *stream, size_t first, size_t count);
/* As stream_fetch_to_trim(), for the function below. */
MUST_CHECK const char *stream_fetch_to_trim_by_policy(struct stream *stream,
                                                      const struct stream_trim *trim,
                                                      enum reference_policy policy, size_t added);

/* Trim the stream in argument 1 under DELREF or ACKED, and journal that. Gives how many went. */
size_t stream_trim_by_policy(struct call *call, struct stream *stream,
                             const struct stream_trim *trim, enum reference_policy policy);

#endif
