/* Deletes stream entries under Redis 8.2's KEEPREF, DELREF and ACKED options, which say how to
 * treat consumer groups that still refer to an entry. The effects are journaled as Redis 7.0
 * commands. */
#ifndef SERVER_COMMANDS_STREAM_STREAM_DELETE_H
#define SERVER_COMMANDS_STREAM_STREAM_DELETE_H

#include "server/commands/stream/stream.h"

enum reference_policy {
    REFERENCES_KEPT,     /* KEEPREF: a deleted entry stays pending in its groups. */
    REFERENCES_DELETED,  /* DELREF: a deleted entry stops being pending in every group. */
    REFERENCES_ACKED,    /* ACKED: delete only what every group has read and acknowledged. */
    REFERENCES_UNSTATED, /* No option was given, which acts as KEEPREF. */
};

/* Returns the policy that argument `index` names, or REFERENCES_UNSTATED if it names none. */
enum reference_policy stream_arg_policy(const struct call *call, size_t index);

/* Brings into memory the spilled nodes that are needed to delete some entries. The entries' IDs are
 * the `count` arguments from index `first` on, and must be valid. Returns false if a node cannot be
 * read, as call_check_read() does. */
bool stream_fetch_args_to_delete(struct call *call, struct stream *stream, size_t first,
                                 size_t count);
/* Brings into memory the spilled nodes that stream_trim_by_policy() will need after `added` more
 * entries have been added. */
MUST_CHECK const struct read_fault *stream_fetch_to_trim_by_policy(struct stream *stream,
                                                                   const struct stream_trim *trim,
                                                                   enum reference_policy policy,
                                                                   size_t added);

/* Trims the stream, whose key is argument 1, under DELREF or ACKED, and journals the effects.
 * Returns the number of entries deleted. */
size_t stream_trim_by_policy(struct call *call, struct stream *stream,
                             const struct stream_trim *trim, enum reference_policy policy);

#endif
