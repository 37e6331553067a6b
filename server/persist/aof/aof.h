/* The append-only file (AOF): appending to it, fsync and rewrites.
 *
 * The AOF is a reader of the journal. Once per event loop iteration, before any reply is sent, the
 * pending units are written, and with `appendfsync always` also fsynced. The reply to a write waits
 * until every unit up to its own is stored. With `always`, so does any reply that shows data. After
 * a failed write, the same bytes are written again at the same offset.
 *
 * A failed fsync may have lost bytes that are no longer in the buffer. The files then do not hold
 * all the data, and the only remedy is a new base file written from memory. A new base is also
 * needed when the AOF has just been turned on. */
#ifndef SERVER_PERSIST_AOF_AOF_H
#define SERVER_PERSIST_AOF_AOF_H

#include "server/engine/engine.h"
#include "server/persist/aof/aof_dir.h"
#include "server/system/background.h"

struct store;

/* How the AOF's files relate to the data in memory.
 *
 *     from             event                             to
 *     OFF              a start that has loaded the AOF   CURRENT
 *     OFF              turned on                         NEEDS_BASE
 *     CURRENT          an fsync fails, or a file is lost NEEDS_BASE
 *     any but OFF      a full sync                       OBSOLETE
 *     any but OFF      a rewrite succeeds                CURRENT
 *     any              turned off                        OFF */
enum aof_phase {
    AOF_OFF,        /* Nothing is appended. BGREWRITEAOF still writes a base. */
    AOF_CURRENT,    /* Every write goes to files that a restart would load. */
    AOF_NEEDS_BASE, /* The files lack some of the data. */
    AOF_OBSOLETE,   /* The files hold data that a full sync has replaced. */
};

/* When the next rewrite starts, apart from those that aof_tick() finds due. */
enum aof_plan {
    AOF_PLAN_NONE,
    AOF_PLAN_AFTER_FSYNC, /* When the background fsync ends, unless there is a child by then. */
    AOF_PLAN_SCHEDULED,   /* As soon as there is no child. */
};

struct aof {
    struct storage *state;      /* The engine's view of the AOF: engine->storage. */
    enum aof_phase phase;       /* Changed only by aof_set_phase(). */
    char name[FILES_NAME_SIZE]; /* The prefix of its files' names: usually `appendfilename`. */
    struct aof_dir dir;

    struct manifest_file increment; /* The incremental file being appended to. */
    /* The descriptor of `increment`. Unless the AOF is current, it is open only during a rewrite,
     * and otherwise -1. */
    int file;
    uint64_t offset;   /* Where in `file` the next write goes. */
    uint64_t reserved; /* Up to where `file` has disk space: see aof_space.h. */
    uint64_t size;     /* The total size of the AOF's files, in bytes. */
    /* The size from which growth is measured for automatic rewrites. After a restart, this is the
     * size of the base file. */
    uint64_t size_after_rewrite;

    struct journal_reader reader; /* reader.text holds the units that are not yet written. */
    /* How many bytes at the start of reader.text already have their seals, because a failed write
     * left them there. */
    size_t sealed;
    int64_t stamped_seconds; /* The last time recorded in `file`: see timeline.h. */
    bool has_bookmark;       /* The files end with a bookmark that will do: see bookmark.h. */

    /* Bytes written to `file`, and dropped from the buffer, since the last fsync began. */
    uint64_t awaiting_fsync;
    /* How far `file` is known to be on disk, and how far it will be after the background fsync. */
    uint64_t fsynced, fsync_target;
    /* The same in the journal's units, which go on counting from one file to the next. */
    uint64_t units_fsynced, units_fsync_target;
    /* aof_has_fsynced() may have changed its answer for some unit. The caller resets this. */
    bool has_fsync_news;
    bool needs_vouching; /* The last write did not vouch for those before it: see seal.h. */
    /* A background fsync is running. Its thread owns `fsync_job`, `fsync_file`, `fsync_error` and
     * `fsync_ns` until it ends. */
    bool is_fsyncing;
    struct background_job fsync_job;
    int fsync_file, fsync_error;
    int64_t fsync_ns;
    bool fsync_is_late; /* The running fsync has already been counted and reported as late. */
    /* By the event loop's clock: when the last background fsync began, when a failed write may be
     * retried, and when a failed rewrite may be retried. */
    uint64_t fsync_began_ms, retry_ms, rewrite_retry_ms;

    enum aof_plan plan;
    /* The offset in `file` of the first write made after the current rewrite began. Nonzero only if
     * the manifest was too full to start a new incremental file. */
    uint64_t after_base;
    int rewrite_error;
    unsigned rewrite_failures; /* Consecutive failures. */
    uint64_t rewrites;
    int64_t last_rewrite_seconds; /* Duration of the last background rewrite, or -1. */
};

/* Returns whether every write is going to files that a restart would load. */
static inline bool aof_is_current(const struct aof *aof)
{
    return aof->phase == AOF_CURRENT;
}

/* Returns whether a restart after a power cut would find the unit with this number, all units
 * before it, and the data from before the AOF was turned on. */
static inline bool aof_has_fsynced(const struct aof *aof, uint64_t unit)
{
    return aof_is_current(aof) && unit <= aof->units_fsynced;
}

/* Returns whether the AOF is on, but a restart would lack data until a rewrite has succeeded. */
static inline bool aof_awaits_base(const struct aof *aof)
{
    return aof->phase == AOF_NEEDS_BASE || aof->phase == AOF_OBSOLETE;
}

/* Returns whether writes go to a file: that of a current AOF, or the one after a coming base. */
static inline bool aof_is_appending(const struct aof *aof)
{
    return aof->phase != AOF_OFF && aof->file >= 0;
}

/* Has a rewrite start as soon as there is no child. */
static inline void aof_schedule_rewrite(struct aof *aof)
{
    aof->plan = AOF_PLAN_SCHEDULED;
}

/* Opens and locks the AOF directory. Returns 0 or an error code of files.h. */
int aof_open(struct store *store);
/* Starts appending to the last incremental file in the manifest. If there is none, first writes a
 * new base in the foreground. Returns 0 or an error code of files.h. A full disk is not an error:
 * writes are then refused until a later rewrite succeeds. */
int aof_start(struct store *store);
/* Starts a background rewrite. No child may be running, and no journal unit may be under way.
 * Returns 0 or an error code of files.h. */
int aof_rewrite(struct store *store);

/* Schedules a rewrite because a full sync has replaced the data. The old files stay until there is
 * a new base. */
void aof_note_data_replaced(struct store *store);

/* Has a new base written, because the files lack data. Writes are refused until then. */
void aof_note_files_lost(struct store *store);
/* Writes and fsyncs the pending units. Returns whether a restart is now sure to find every write.
 */
bool aof_make_durable(struct store *store);

/* Appends a record that is for the loader alone, and that no replica gets. It precedes the journal
 * unit that is under way, if any. */
void aof_add_record(struct store *store, const struct slice *words, size_t count);

/* Applies the `appendonly` and `appendfsync` settings. The AOF may be turned off only while no
 * journal unit is under way. */
void aof_apply_settings(struct store *store);
/* Writes the pending units, and with `appendfsync always` fsyncs them. Only whole units are ever
 * pending, so this is safe while a unit is under way. */
void aof_write(struct store *store);
/* Calls aof_apply_settings(), starts a scheduled rewrite, and calls aof_write(). Call it once per
 * event loop iteration, before replies are sent. */
void aof_before_replies(struct store *store);
/* Starts the once-a-second fsync and automatic rewrites when they are due. Call it on each tick of
 * the server's timer. */
void aof_tick(struct store *store);
/* Writes and fsyncs everything for a shutdown, with a new base if one is needed. No child may be
 * running. Returns false if the data could not be stored. */
bool aof_store_everything(struct store *store);
/* Makes aof_before_replies() record the replication position again, even if nothing is written. */
static inline void aof_renew_bookmark(struct aof *aof)
{
    aof->has_bookmark = false;
}

/* Appends the replication position, if there is one (see bookmark.h). Call it after
 * aof_store_everything(). No command may run afterwards. */
void aof_add_bookmark(struct store *store);
void aof_free(struct aof *aof);

#endif
