/* What the files of stream commands share. */
#ifndef SERVER_COMMANDS_STREAM_STREAM_H
#define SERVER_COMMANDS_STREAM_STREAM_H

#include "server/engine/call.h"

/* *stream is NULL for a missing key. */
bool stream_find_key(struct call *call, size_t index, struct key *key, struct stream **stream);
/* The group that argument 2 names, of the stream in argument 1. Both must exist. */
bool stream_find_group(struct call *call, struct stream **stream, struct group **group);
/* NOGROUP, for the key and the group in these arguments. Gives false. */
bool stream_fail_group(struct call *call, size_t key_at, size_t group_at, const char *suffix);
/* Find or add a consumer, and note that it has been seen. A new one is logged. */
struct consumer *stream_meet_consumer(struct call *call, struct slice key, struct group *group,
                                      struct slice name);

/* Make a pending entry that consumer's, as delivered at that time. The caller logs it. */
void stream_give_pending(struct call *call, struct slice key, struct group *group,
                         struct consumer *consumer, struct pending *pending, int64_t delivered_ms);

/* Never negative, whatever time a file or a clock that was set back has left. */
static inline int64_t stream_ms_since(const struct call *call, int64_t unix_ms)
{
    return call->now - MAX(MIN(unix_ms, call->now), 0);
}

bool stream_arg_id(struct call *call, size_t index, struct stream_id *id);
/* The start or the end of a range: also "-" or "+", or after "(" to leave that ID out. */
bool stream_arg_bound(struct call *call, size_t index, bool is_end, struct stream_id *id);
/* Whether all from `first` on are IDs. */
bool stream_check_ids(struct call *call, size_t first);

void stream_reply_id(struct call *call, struct stream_id id);
/* The ID and the fields of the entry that was read last. */
void stream_reply_entry(struct call *call, struct stream_reader *reader);
/* The same as two values, for an array that has more. */
void stream_reply_id_and_fields(struct call *call, struct stream_reader *reader);
/* An array of up to `most` entries, or of all with 0. */
void stream_reply_range(struct call *call, struct stream *stream, struct stream_range range,
                        size_t most);

/* Log a pending entry as it now is. If the stream no longer has that, this logs its removal. */
void stream_log_pending(struct call *call, struct slice key, const struct group *group,
                        struct slice consumer, const struct pending *pending);
/* Log how far the group has read. */
void stream_log_group(struct call *call, struct slice key, const struct group *group);

#endif
