/* Appending to the AOF's incremental file, and fsyncing it. Private to the aof*.c files. */
#ifndef SERVER_PERSIST_AOF_AOF_APPEND_H
#define SERVER_PERSIST_AOF_AOF_APPEND_H

#include "server/persist/aof/aof.h"

/* Enters `phase`, and tells the engine whether the AOF is on. */
void aof_set_phase(struct aof *aof, enum aof_phase phase);
/* Counts every journaled unit as stored, if the phase allows it. No unit may be pending. */
void aof_note_stored(struct aof *aof);
/* Counts every journaled unit as fsynced, once the background fsync has succeeded if one is
 * running. Each must be in the file, and covered by that fsync or a finished one. */
void aof_note_fsynced(struct aof *aof);
/* Records why the AOF cannot be written, or clears the failure if `error` is 0. The start and the
 * end of a failure are reported in the server log. Does nothing while the AOF is off. */
void aof_set_error(struct aof *aof, int error);
/* Discards the units that are not yet written. */
void aof_drop_pending(struct aof *aof);
/* Closes the current file, discards the pending units, and appends to `file` (or -1) from here
 * on. */
void aof_use_file(struct aof *aof, int file);
/* Stops using the current file, so that a new base has to be written. After a failed fsync the file
 * may have gaps, and a second fsync would succeed without filling them. */
void aof_give_up_on_file(struct store *store, int error);
/* Seals and writes the pending units, and fsyncs them if `with_fsync` is set. Returns 0 or an
 * errno. After a failure the units stay pending, unless a failed fsync may also have lost earlier
 * writes, in which case a new base is needed. */
int aof_store_pending(struct store *store, bool with_fsync);
/* Cuts off what a failed write has left in the file, for a write that will not be retried. */
void aof_remove_partial_write(struct aof *aof);
/* Appends an empty write if all of the file is fsynced and its last write does not say so. Without
 * one, damage to the latest writes could pass for a hole: see tail.h. A failure is ignored. */
void aof_vouch(struct aof *aof);
/* Starts an fsync on another thread. None may be running. */
void aof_fsync_in_background(struct store *store);
/* Counts and reports a background fsync that is taking too long, once. */
void aof_note_late_fsync(struct store *store);

#endif
