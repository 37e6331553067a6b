/* The append-only log.
 *
 * It reads the journal. Once per turn of the loop the pending units are written, and under "always"
 * synced, before any reply leaves. The reply to a write waits until all units up to its own are
 * stored, and under "always" so does any reply that shows data. After a failure the same bytes are
 * written again at the same offset.
 *
 * A failed sync may have lost bytes that we no longer have. Then, as when the log has just been
 * turned on, the files do not hold the data, and only a new base written from memory will do. */
#ifndef SERVER_PERSIST_AOF_H
#define SERVER_PERSIST_AOF_H

#include "server/engine/engine.h"
#include "server/persist/aof_dir.h"
#include "server/system/background.h"

struct store;

struct aof {
    struct storage *state; /* The engine's view of the log. */
    bool needs_base;
    bool holds_other_data; /* Than the engine, which has taken a copy. Writes wait for the base. */
    struct aof_dir dir;

    struct manifest_file increment; /* The file being appended to. */
    int file;                       /* -1 while a base is needed and no rewrite is under way. */
    uint64_t offset;
    uint64_t size;               /* Of all files. */
    uint64_t size_after_rewrite; /* What growth is measured from. After a restart, the base's. */

    struct journal_reader reader; /* Its text is what is pending. */
    size_t sealed; /* Of that, the bytes that a failed write has left, with their seals. */

    uint64_t unsynced; /* The bytes written, and dropped here, since the last sync began. */
    bool syncing;      /* On another thread, which owns the next four meanwhile. */
    struct background_job sync;
    int sync_file, sync_error;
    int64_t sync_ns;
    bool sync_is_late;                              /* And has been counted as that. */
    uint64_t synced_ms, retry_ms, rewrite_retry_ms; /* By the loop's clock. */

    bool rewrite_scheduled, rewrite_after_sync;
    uint64_t after_base; /* Where in `file` the writes begin that follow the new base. */
    int rewrite_error;
    unsigned rewrite_failures; /* In a row. */
    uint64_t rewrites;
    int64_t last_rewrite_seconds; /* Or -1. */
};

/* Open and claim the directory. These three give 0 or an errno. */
int aof_open(struct store *store);
/* Start logging: after the files in the manifest, or if that is empty after a base written now. */
int aof_start(struct store *store);
/* Rewrite in the background. There must be no child, and no unit under way. */
int aof_rewrite(struct store *store);

/* The data has been replaced. The old files stay until there is a new base. */
void aof_start_over(struct store *store);

/* Turn the log on or off as `appendonly` says. Off only while no unit is under way. */
void aof_follow_setting(struct store *store);
/* Store what is pending. That is whole units, so one may be under way. */
void aof_write(struct store *store);
/* Both of those, and a rewrite that is scheduled. */
void aof_before_replies(struct store *store);
void aof_tick(struct store *store);
/* Write and sync everything, for a shutdown. There must be no child. */
bool aof_store_everything(struct store *store);
/* After that, record the replication position if there is one. No command may follow. */
void aof_add_bookmark(struct store *store);
void aof_free(struct aof *aof);

#endif
