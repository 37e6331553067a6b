/* The compressor turns runs of a long list's chunks into blocks. It works in the passes that
 * core/cold/members.h asks for, and directly after writes that cannot wait for a pass. */
#ifndef CORE_LIST_COMPRESSOR_H
#define CORE_LIST_COMPRESSOR_H

#include "core/list/rope.h"

/* Does one step of a pass. This is the `compress` callback of struct cold_kind. */
enum cold_progress compressor_step(struct cold_member *member, enum cold_urgency urgency,
                                   size_t *tried);
/* Compresses the whole middle of a rope (see run.h) at once, unless it comes from a snapshot and
 * memory is plentiful. */
void compressor_finish(struct rope *rope);

/* Call when a rope has new uncompressed chunks. Schedules a pass, and makes any pass in progress
 * repeat, since it may have gone past them. */
void compressor_schedule(struct rope *rope);
/* Handles and clears `rope->events`, after a write. May compress chunks,
 * which invalidates cursors. */
void compressor_handle_events(struct rope *rope);
/* Compresses a listpack into a block for this rope, without inserting it. Returns NULL if
 * compression is off, or if the listpack is too large or does not shrink enough. */
struct entry *compressor_make_block(struct rope *rope, const uint8_t *lp);

#endif
