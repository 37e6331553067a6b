/* The engine: the databases, and all other state that commands share. It has no socket, file or
 * clock. Sessions bring it requests, its host tells it the time, and its writes come out of its
 * journal.
 *
 * One thread runs every command, so each is atomic and nothing needs a lock. */
#ifndef SERVER_ENGINE_ENGINE_H
#define SERVER_ENGINE_ENGINE_H

#include "core/base/duration.h"
#include "core/base/mem.h"
#include "server/engine/channels.h"
#include "server/engine/host.h"
#include "server/engine/journal.h"
#include "server/engine/kept_libraries.h"
#include "server/engine/kept_scripts.h"
#include "server/engine/observation/denial_log.h"
#include "server/engine/observation/latency.h"
#include "server/engine/observation/monitor.h"
#include "server/engine/observation/slowlog.h"
#include "server/engine/observation/stats.h"
#include "server/engine/session.h"
#include "server/engine/table/command.h"
#include "server/engine/users/users.h"
#include "server/engine/waiting/interest.h"
#include "server/engine/waiting/pause.h"

/* The settings that the engine uses. config/for_engine.c fills them in from the configuration. */
struct engine_settings {
    size_t maxmemory;            /* 0 for no limit. */
    size_t memory_target;        /* See struct cold_settings. */
    bool fits_machine;           /* `maxmemory` is derived from `machine_memory`, not written. */
    enum cold_eviction evicts;   /* maxmemory-policy, if `maxmemory` is written. */
    size_t longest_string;       /* proto-max-bulk-len. */
    int64_t slowlog_slower_than; /* In microseconds. Negative turns the slowlog off. */
    size_t slowlog_max_len, denials_kept; /* The maximum entries in SLOWLOG and in ACL LOG. */
    int64_t latency_threshold_ms;         /* latency-monitor-threshold. 0 turns the monitor off. */
    bool tracks_durations;                /* latency-tracking. */
    bool scripts;                         /* enable-scripts. */
    size_t script_memory;                 /* lua-max-memory. */
    int64_t script_busy_ms;               /* busy-reply-threshold. 0 for never. */
    bool compress_dumps;                  /* rdbcompression, for DUMP payloads. */
    bool needs_snapshots;                 /* Refuse writes while snapshots cannot be saved. */
    int64_t list_max_listpack_size;
    bool compresses, spills;    /* Spilling also needs cold_set_spill_file(). */
    size_t uncompressed_chunks; /* Chunks left uncompressed at each end of a list. */
    size_t machine_memory;      /* The container's limit, or else the machine's memory. */
    struct map_limits hash, set, zset;
    struct stream_limits stream;
    size_t most_sparse_hll_bytes; /* hll-sparse-max-bytes. */
};

/* The state of the AOF and of snapshots. persist/ updates it, and the engine reads it to refuse
 * writes and to delay replies. A zeroed struct means that there is no persistence. */
struct storage {
    bool aof_is_on;
    /* "appendfsync always": not even a read may reveal a unit that the AOF has not stored. */
    bool fsync_always;
    /* How many units the journal has given to the AOF, and how many of those the AOF has stored. */
    uint64_t units_journaled, units_stored;
    /* Why the AOF, or a snapshot, cannot be written. NULL while there is no failure. */
    const char *aof_failure, *snapshot_failure;
    /* The disk space that is reserved for further units. A write needs its own size and
     * STORAGE_SLACK, which is for what it journals beyond its request and for workers. */
    size_t aof_room;
    const char *aof_lacks_room; /* Why not even STORAGE_SLACK can be reserved, or NULL. */
    /* The snapshot failed on spilled data that cannot be read, so deleting a key may fix it. */
    bool snapshot_met_bad_block;
    bool snapshots_rest; /* No snapshot is needed for now, so a failed one refuses no writes. */
};

enum { STORAGE_SLACK = 1 << 20 };

/* Returns why the AOF cannot take writes, or NULL. */
static inline const char *storage_aof_problem(const struct storage *storage)
{
    return storage->aof_failure ? storage->aof_failure : storage->aof_lacks_room;
}

/* Returns whether the AOF has stored the unit with this number, and so all units before it. */
static inline bool storage_has_stored(const struct storage *storage, uint64_t unit)
{
    return unit <= storage->units_stored;
}

static inline bool storage_has_stored_all(const struct storage *storage)
{
    return storage_has_stored(storage, storage->units_journaled);
}

/* The server's replication state, which replication/ updates. Zeroed for a standalone server. */
struct role {
    bool is_replica;     /* Only the primary's writes are accepted. */
    bool is_stale;       /* The link to the primary is down, and replica-serve-stale-data is off. */
    bool has_replicas;   /* At least one replica is connected. */
    bool lacks_replicas; /* Too few good replicas for min-replicas-to-write. */
    uint64_t offset;     /* The replication offset after the last unit. */
    /* Bytes added to the replication stream since it was last offered to the replicas. */
    uint64_t unfed_bytes;

    /* Replies wait for the in-sync replicas: see team/team.h. The offsets are those after the
     * last write, after the last one whose reply waits, and up to which replies may be sent. */
    bool replies_wait;
    uint64_t written, awaited, confirmed;
    const char *refusal; /* The error for writes to a primary that may have been replaced. */
    bool gives_way;      /* This primary has lost data, and wants Sentinel to replace it. */
    /* A rolling restart must not go on to the next server: this replica could not yet take over, or
     * this primary may have been replaced. */
    bool is_unready;
};

/* State for generating the ids of scheduled jobs: see commands/queue/schedule.h. */
struct job_ids {
    uint64_t last, tag;
};

struct engine {
    const struct host *host;
    struct engine_settings settings;
    struct keyspace keyspace;
    struct command_table commands;
    struct users users;
    struct user *default_user; /* Points into `users`. */
    struct denial_log denials; /* ACL LOG. */
    struct journal journal;
    struct storage storage;
    struct role role;
    struct interests interests;
    struct pause pause;
    struct chain held;            /* Sessions whose next request has to wait: see hold.h. */
    size_t blocked_clients;       /* The number of waiters and held sessions. */
    struct tree timeouts;         /* Waiters that have a timeout or a retry, soonest first. */
    struct chain keyless_waiters; /* Waiters that wait for no key: WAIT and WAITAOF. */
    struct chain handouts;        /* The struct handouts of all sessions: see handouts.h. */
    struct chain returns;         /* Those that are to go back: see returns.h. */
    struct channels channels;
    struct job_ids job_ids;
    struct kept_scripts kept_scripts;
    struct scripts *scripts; /* NULL until script/ starts Lua. */
    struct kept_libraries kept_libraries;
    struct scripts *functions; /* Likewise, for the Lua in which libraries run. */
    /* The call of a script that is running past busy-reply-threshold, or NULL. While this is set,
     * other clients get -BUSY. */
    const struct call *busy_script;
    struct slowlog slowlog;
    struct latency latency;
    struct monitors monitors;
    struct stats stats;
    /* Resident memory that neither mem_used() nor buffer_total() counts: the program itself, and
     * holes in the heap. The host measures it from time to time. */
    size_t overhead;
    size_t used_by_save; /* The memory that a background save may take, with its copied pages. */
    /* mem_counted() after the last eviction_run(), load or new limit. */
    size_t memory_after_eviction;
    uint64_t changes;              /* The number of changes to the data since the start. */
    uint64_t timed_spill_activity; /* invoke.c's spill_activity() when a call was last timed. */
    /* Unix times in milliseconds, for ceilings.h: the latest `worker_until` of any session, and
     * when a write last found room below `maxmemory`. */
    int64_t workers_until, had_room_at;
    /* Data is being loaded. Clients get -LOADING, and values are compressed as they arrive. */
    bool loading;
    /* The initial load is in progress. Commands that need data wait for it to end, instead of
     * getting -LOADING. Only a health check (CMD_PROBE) still gets that error. */
    bool starting;
    bool stopped; /* Shutting down: only replicas' REPLCONF and Sentinels' PING still run. */
};

/* Initializes an engine with empty databases. Before running commands, add them to its table and
 * call engine_configure(). `host` must outlive the engine. */
void engine_init(struct engine *engine, const struct host *host, int db_count);
void engine_configure(struct engine *engine, const struct engine_settings *settings);
/* Frees the data and all other state. Free the engine's sessions first. */
void engine_free(struct engine *engine);

static inline bool session_awaits_replicas(const struct session *session)
{
    return session->awaited_offset > session->engine->role.confirmed;
}

/* Returns whether all of a session's replies may be sent: the AOF and the in-sync replicas have the
 * writes that they acknowledge. */
static inline bool session_may_reply(const struct session *session)
{
    return storage_has_stored(&session->engine->storage, session->awaited_unit) &&
           !session_awaits_replicas(session);
}

/* Returns whether a new session has to authenticate. */
static inline bool engine_asks_for_login(const struct engine *engine)
{
    return !engine->default_user->is_on || !engine->default_user->needs_no_password;
}

static inline bool engine_is_over_limit(const struct engine *engine)
{
    return engine->settings.maxmemory > 0 && mem_counted() > engine->settings.maxmemory;
}

/* Call before a write that needs memory. If memory use is over `maxmemory`, this frees a little.
 * Returns false if memory use stays over the limit and nothing is left to free, compress, spill or
 * evict. Memory use may still be over the limit when this returns true. */
bool engine_make_room(struct engine *engine);

static inline size_t engine_memory_target(const struct engine_settings *settings)
{
    return settings->memory_target > 0 ? settings->memory_target : settings->maxmemory;
}

/* Returns how far the top ceiling (see ceilings.h) is above `maxmemory`. */
size_t engine_workers_room(const struct engine_settings *settings);
/* Returns how many bytes can be added before memory use reaches the top ceiling. SIZE_MAX if there
 * is no `maxmemory`. */
size_t engine_room_below_top(const struct engine *engine);

/* Marks the start or end of a load, during which values are compressed as they arrive. */
void engine_set_loading(struct engine *engine, bool loading);

/* Returns whether writes are refused because a snapshot cannot be written. */
static inline bool engine_snapshots_have_failed(const struct engine *engine)
{
    return engine->storage.snapshot_failure && engine->settings.needs_snapshots &&
           !engine->storage.snapshots_rest;
}

/* Returns whether writes are refused because of the AOF or a snapshot. */
static inline bool engine_disk_has_failed(const struct engine *engine)
{
    return storage_aof_problem(&engine->storage) || engine_snapshots_have_failed(engine);
}

/* Call when the role or the pause has changed. Expired keys are deleted only on a primary that is
 * neither paused nor refusing writes; otherwise they are only hidden. */
void engine_update_expiry(struct engine *engine);

/* Call inside a journal unit, before deleting a key that no command has asked to delete. Journals a
 * DEL, and invalidates WATCH. */
void engine_note_removal(struct engine *engine, struct db *db, struct slice name);

/* db_find() for code that runs outside a command. The lookup may expire the key, so it runs as a
 * unit of the journal. */
struct key engine_find(struct engine *engine, int db, struct slice name, int64_t now);

static inline int64_t engine_now_ns(const struct engine *engine)
{
    return engine->host->unix_ns(engine);
}

#endif
