/* Taking snapshots: SAVE, BGSAVE and the save points. */
#ifndef SERVER_PERSIST_SNAPSHOT_H
#define SERVER_PERSIST_SNAPSHOT_H

#include "server/persist/pairing.h"

struct store;

struct snapshots {
    /* The value of engine->changes in the last successful save, and at the start of the latest
     * save. */
    uint64_t changes_saved, changes_at_fork;
    uint64_t count;
    /* The id (see pairing.h) of the snapshot that the server last saved, or found at startup. */
    uint64_t id;
    /* That snapshot was not loaded and may have data that the server lacks, so it has to be set
     * aside before it is replaced. */
    bool is_passed_over;
    /* The size of the AOF that a server without files has loaded and then unlocked, or 0. */
    uint64_t released_aof_size;
    bool aof_was_current;      /* aof_is_current(), at the start of the latest save. */
    uint64_t aof_size_at_fork; /* The AOF's size then, with the writes that were pending. */
    /* Unix times of the last successful save and of the last attempt. */
    int64_t saved_ms, tried_ms;
    int64_t last_seconds; /* Duration of the last background save, or -1. */
    bool scheduled;       /* Start a background save as soon as there is no child. */
    /* The data is unrelated to the snapshot's, as after a full sync. That counts as a save point.
     */
    bool data_was_replaced;
    /* The Unix time at which the save points were last seen resting, or 0 once the server log has
     * said that they no longer do. */
    int64_t rested_ms;
    /* The last count of rescue files, and the directory's modification time for which it holds, or
     * 0 if they have to be counted again. */
    size_t rescue_files;
    int64_t rescue_files_dir_ms;
};

/* snapshots_save() and snapshots_save_in_background() save a snapshot, report the outcome in the
 * server log, and return 0 or an error code of files.h. The first requires that no child is saving
 * a snapshot. The second requires that no child is running at all, and its 0 means only that the
 * save has started. */
int snapshots_save(struct store *store);
int snapshots_save_in_background(struct store *store);

/* Makes the AOF, if there is one, record that the snapshot `newer` has made it outdated. With NULL,
 * it records that it covers the present snapshot and no other. A failure is only reported in the
 * server log. */
void snapshots_pair(struct store *store, const struct snapshot_facts *newer);
/* Returns whether the snapshot's file is one that someone else has put there since the start. */
bool snapshots_is_foreign(const struct store *store);

/* Saves the data under a new name, "rescued-<UTC time>-<dbfilename>", which is stored in `name`. No
 * existing file is replaced. Returns 0 or an error code of files.h. */
int snapshots_rescue(struct store *store, char name[FILES_NAME_SIZE]);
/* Returns how many files of snapshots_rescue() are in the directory now, for this `dbfilename`. If
 * the directory cannot be read, returns the last count. */
size_t snapshots_count_rescue_files(struct store *store);

/* Returns whether the save points rest: `save` has its default value, the AOF is current, and
 * something is spilled. A snapshot would then decompress a whole backlog that the AOF already
 * protects, so the server takes none unless it is asked to. */
bool snapshots_are_resting(const struct store *store);
/* Returns whether the save points rest, or would once something is spilled and the AOF is current.
 */
bool snapshots_would_rest(const struct store *store);

/* Starts a background save if one is scheduled or a save point is reached, or retries a failed
 * one. While the save points rest, only a scheduled save starts. */
void snapshots_tick(struct store *store);
/* Call after FLUSHALL. Cancels a background save and, if there are save points, replaces the
 * snapshot too, so that a crash does not bring the data back. */
void snapshots_after_flushall(struct store *store, bool in_transaction);

#endif
