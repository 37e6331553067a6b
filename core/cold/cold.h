/* Cold storage compresses the data that has not been used for a while. Near the memory limit it
 * also spills such data: it moves the data out of memory, to the spill file (see spill_file.h).
 *
 * This header is the interface for server/. Lists take part through members.h, and the other types
 * through holder.h. Above the target, memory is freed in this order:
 *
 *     1. Compress lists however recently they were used, except at their ends and if they are hot.
 *     2. Spill what is furthest from being taken (see candidates.h).
 *     3. Above the limit only: compress the ends of lists, young values, hot values and hot lists.
 *
 * If the settings allow it, cold strings are evicted between steps 2 and 3 (see evictions.h).
 *
 * Existing data is spilled only inside the functions below. Command handlers do not call them, so
 * data that a handler brings into memory stays there until the handler returns. The exceptions are
 * handlers that build a large value, such as RESTORE, and QTAKE before it looks up any key. (COPY
 * and LREM may spill the new copies that they make.) */
#ifndef CORE_COLD_COLD_H
#define CORE_COLD_COLD_H

#include "core/cold/settings.h"
#include "core/cold/spill_file.h"

struct cold *cold_new(void);
/* Frees cold storage. All lists and values that use it must have been freed first. */
void cold_free(struct cold *cold);

/* Applies new settings. Later calls of cold_work() do the resulting work, such as getting below a
 * lower limit or compressing old data. */
void cold_configure(struct cold *cold, const struct cold_settings *settings);
/* Sets the spill file, which must outlive all spilled data. */
void cold_set_spill_file(struct cold *cold, struct cold_spill_file *spill_file);
/* Tells cold storage whether a file is being loaded. If so, data is compressed as it arrives,
 * except for a snapshot's lists while memory allows. */
void cold_set_loading(struct cold *cold, bool loading);
/* These two set and get whether commands are being replayed on spilled data that a file refers to.
 * Some of it may be lost, so they should do without reading it where they can. */
void cold_set_replaying(struct cold *cold, bool is_replaying);
bool cold_is_replaying(const struct cold *cold);
/* In any mode but COLD_AS_USUAL, this call and each later cold_keep_up() make all values except
 * lists cold at once, even values that do not shrink. COLD_SPILL_ALL spills only while the settings
 * allow spilling. */
void cold_set_eagerness(struct cold *cold, enum cold_eagerness eagerness);

/* Whether the settings evict, and memory use is near enough to the limit for that. */
bool cold_calls_for_eviction(const struct cold *cold);
/* Whether cold_seek_victim() may make room, now or within seconds. */
bool cold_has_more_to_evict(const struct cold *cold);
/* Takes one short step towards freeing memory, and adds its cost to *work. What can be compressed
 * or spilled goes first. Otherwise the step may set *victim, which the caller must then delete.
 * Returns false if there is nothing to do. */
bool cold_seek_victim(struct cold *cold, struct cold_victim *victim, size_t *work);
/* Call periodically while the settings evict, so that deleted strings are forgotten. */
void cold_note_key_count(struct cold *cold, size_t keys);

/* Call before a write that needs memory. Compresses and spills to get below the limit. Returns
 * false if memory use is still above the limit and nothing is left to compress or spill. The work
 * per event loop iteration is bounded, so memory use may still be above the limit when this returns
 * true. */
bool cold_make_room(struct cold *cold);
/* Says what the running command does with the data that it reads, until it ends. */
void cold_set_access(struct cold *cold, enum cold_access access);
/* Call after each command's handler. Lets go of the spilled data that it has fetched. */
void cold_end_command(struct cold *cold);
/* Call after any write. Compresses the oldest waiting values if the write has made their queue too
 * long (see queues.h). */
void cold_keep_up(struct cold *cold);
/* Call after a write, with the value that mem_counted() had before the write. If memory is short,
 * compresses or spills until about as much is freed as the write has added. */
void cold_offset_growth(struct cold *cold, size_t before);

/* Call once per turn of the event loop, before cold_work(). */
void cold_begin_turn(struct cold *cold);
/* Does one step of background work, of about one block, value or batch of values. Returns false if
 * no work is due. */
bool cold_work(struct cold *cold);
/* Call periodically; `ms` is the time since the last call. `is_busy` says that commands take a
 * large share of the server's time. While it is set, background compression of lists does little
 * more than keep up with writes. */
void cold_tick(struct cold *cold, int64_t ms, bool is_busy);

/* Has later calls of cold_work() move each spilled value that the spill file finds stranded. */
void cold_compact_spill_file(struct cold *cold);

/* Whether cold_work() is needed to keep up with writes, or to get below the limit. */
bool cold_is_behind(const struct cold *cold);
/* Whether values have recently arrived so fast that the writes themselves had to compress them. */
bool cold_is_in_burst(const struct cold *cold);
/* Whether no list or value is waiting to be compressed. */
bool cold_is_settled(const struct cold *cold);
const struct cold_stats *cold_stats(const struct cold *cold);

#endif
