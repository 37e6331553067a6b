/* Helpers shared by the stream commands. A function that returns false has replied with an
 * error. */
#ifndef SERVER_COMMANDS_STREAM_STREAM_H
#define SERVER_COMMANDS_STREAM_STREAM_H

#include "server/engine/call.h"

/* Looks up the stream in argument `index`. A missing key is not an error, and sets *stream to
 * NULL. */
bool stream_find_key(struct call *call, size_t index, struct key *key, struct stream **stream);
/* Looks up the stream in argument 1 and its group in argument 2. Both must exist. */
bool stream_find_group(struct call *call, struct stream **stream, struct group **group);
/* Replies with a NOGROUP error for the key and group in these arguments, followed by `suffix`.
 * Returns false. */
bool stream_fail_group(struct call *call, size_t key_at, size_t group_at, const char *suffix);
/* Returns the consumer `name` and updates its seen time. If there is no such consumer, creates it
 * and journals that. */
struct consumer *stream_touch_consumer(struct call *call, struct slice key, struct group *group,
                                       struct slice name);

/* Assigns a pending entry to `consumer` and sets its delivery time. The caller must journal the
 * change with stream_record_pending(). */
void stream_assign_pending(struct call *call, struct slice key, struct group *group,
                           struct consumer *consumer, struct pending *pending,
                           int64_t delivered_ms);

/* Returns the milliseconds since `unix_ms`. The result is never negative, even for a time from a
 * loaded file or from before the clock was set back. */
static inline int64_t stream_ms_since(const struct call *call, int64_t unix_ms)
{
    return call->now - MAX(MIN(unix_ms, call->now), 0);
}

/* Parses argument `index` as a stream ID. A missing sequence number is 0. */
bool stream_arg_id(struct call *call, size_t index, struct stream_id *id);
/* Parses the start or end of a range into an inclusive bound. Accepts an ID, "-", "+", or "("
 * followed by an ID to exclude. */
bool stream_arg_bound(struct call *call, size_t index, bool is_end, struct stream_id *id);
/* Checks that all arguments from index `first` on are valid IDs. */
bool stream_check_ids(struct call *call, size_t first);

void stream_reply_id(struct call *call, struct stream_id id);
/* Replies with the reader's current entry, as an array of its ID and its fields. */
void stream_reply_entry(struct call *call, struct stream_reader *reader);
/* Replies with the current entry's ID and fields as two values. The caller writes the enclosing
 * array, which can then hold more. */
void stream_reply_id_and_fields(struct call *call, struct stream_reader *reader);
/* Replies with an array of up to `most` entries in the range. A `most` of 0 means no limit. */
void stream_reply_range(struct call *call, struct stream *stream, struct stream_range range,
                        size_t most);

/* Journals a pending entry's current state as an XCLAIM. If the stream entry has been deleted,
 * replaying that XCLAIM removes the pending entry. */
void stream_record_pending(struct call *call, struct slice key, const struct group *group,
                           struct slice consumer, const struct pending *pending);
/* Journals the group's last delivered ID and entries-read counter, as an XGROUP SETID. */
void stream_record_group(struct call *call, struct slice key, const struct group *group);

/* Delivering entries changes a group, so it must not fail halfway. A *rehearsal* first reads the
 * same entries, which brings their spilled nodes into memory and adds up the room that they need.
 */
struct rehearsal {
    struct call *call;
    size_t bytes;
};
/* Returns false if up to `count` of the stream's entries can surely be delivered. */
bool stream_needs_rehearsal(const struct call *call, const struct stream *stream, size_t count);
/* Adds the reader's entry. Returns false, and the call fails, if the entries so far lack room. A
 * single entry always has room, so that no job blocks its group. */
bool stream_rehearse(struct rehearsal *rehearsal, const struct stream_reader *reader);

#endif
