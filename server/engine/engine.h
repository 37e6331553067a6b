/* The data, and all that commands share. The engine has no socket, file or clock: sessions bring it
 * requests, its host tells it the time, and what it has done comes out of its journal.
 *
 * One thread runs every command, so each is atomic and nothing needs a lock. */
#ifndef SERVER_ENGINE_ENGINE_H
#define SERVER_ENGINE_ENGINE_H

#include "core/base/duration.h"
#include "core/base/mem.h"
#include "server/engine/channels.h"
#include "server/engine/command.h"
#include "server/engine/host.h"
#include "server/engine/interest.h"
#include "server/engine/journal.h"
#include "server/engine/kept_scripts.h"
#include "server/engine/latency.h"
#include "server/engine/monitor.h"
#include "server/engine/pause.h"
#include "server/engine/rights.h"
#include "server/engine/slowlog.h"
#include "server/engine/stats.h"
#include "server/engine/users.h"

struct engine_settings {
    size_t maxmemory; /* 0 for no limit. */
    size_t longest_string;
    int64_t slowlog_slower_than;
    size_t slowlog_max_len, denials_kept;
    int64_t latency_threshold_ms; /* 0 for off. */
    bool tracks_durations;
    bool scripts;
    size_t script_memory;
    int64_t script_busy_ms; /* 0 for never. */
    bool compress_dumps;
    bool needs_snapshots; /* Writes are refused while none can be saved. */
    int64_t list_max_listpack_size;
    bool compresses, spills; /* The second needs cold_set_store(). */
    size_t open_chunks;      /* At each end of a list. */
    size_t machine_memory;
    struct map_limits hash, set, zset;
    struct stream_limits stream;
    size_t most_sparse_counter; /* In bytes. */
};

/* How it stands with the files, as those who write them keep it. All zeroes for no files. */
struct storage {
    bool logging;
    bool always; /* No reply at all may show a unit that is not stored. */
    uint64_t units_logged, units_stored;
    const char *log_failure, *snapshot_failure; /* The cause, while there is one. */
    bool snapshot_met_bad_block; /* That is the cause, so deleting can be the cure. */
};

/* Whether the AOF has stored the unit with this number, and so all before it. */
static inline bool storage_has_stored(const struct storage *storage, uint64_t unit)
{
    return unit <= storage->units_stored;
}

static inline bool storage_has_stored_all(const struct storage *storage)
{
    return storage_has_stored(storage, storage->units_logged);
}

/* Its place among other servers, as replication/ keeps it. All zeroes for a server alone. */
struct role {
    bool is_replica;      /* Only its primary writes. */
    bool is_stale;        /* It has lost its primary, and is not to serve data meanwhile. */
    bool has_replicas;    /* At least one is connected. */
    bool lacks_replicas;  /* For min-replicas-to-write. */
    uint64_t offset;      /* In the stream to its replicas, after the last unit. */
    uint64_t unfed_bytes; /* Added to that stream since it was last offered to the replicas. */
};

/* For the ids of scheduled jobs: see commands/queue/schedule.h. */
struct job_ids {
    uint64_t last, tag;
};

struct engine {
    const struct host *host;
    struct engine_settings settings;
    struct keyspace keyspace;
    struct command_table commands;
    struct users users;
    struct user *default_user; /* One of those. */
    struct denial_log denials;
    struct journal journal;
    struct storage storage;
    struct role role;
    struct interests interests;
    struct pause pause;
    struct chain held;            /* Sessions: see hold.h. */
    size_t blocked_clients;       /* Waiters and held sessions. */
    struct tree timeouts;         /* Of the waiters that have one, the soonest first. */
    struct chain keyless_waiters; /* They wait for replicas. */
    struct channels channels;
    struct job_ids job_ids;
    struct kept_scripts kept_scripts;
    struct scripts *scripts;    /* NULL until script/ starts Lua. */
    const struct call *overdue; /* A script past its time, during which others are turned away. */
    struct slowlog slowlog;
    struct latency latency;
    struct monitors monitors;
    struct stats stats;
    uint64_t changes;    /* To the data, ever. */
    size_t overdraft;    /* What has been added by leave of engine_may_overdraw(). */
    bool is_overdrawing; /* The request that is running has that leave. */
    bool loading;        /* Clients cannot have data, and lists are packed as they come. */
    bool starting;       /* This is the first load. Commands that need data wait for it to end. */
    bool stopped;        /* Its owners are to run no more commands. */
};

/* Then add commands to its table, and configure it. */
void engine_init(struct engine *engine, const struct host *host, int db_count);
void engine_configure(struct engine *engine, const struct engine_settings *settings);
/* Its sessions must have been freed. */
void engine_free(struct engine *engine);

/* Whether a new session has to log in. */
static inline bool engine_asks_for_login(const struct engine *engine)
{
    return !engine->default_user->is_on || !engine->default_user->needs_no_password;
}

static inline bool engine_is_over_limit(const struct engine *engine)
{
    return engine->settings.maxmemory > 0 && mem_counted() > engine->settings.maxmemory;
}

/* Before a write that needs memory: free a little, if it is over the limit. False if that stays
 * so, and nothing is left to free. */
bool engine_make_room(struct engine *engine);
/* After that has failed, for a write that takes a job. Workers must be able to drain a full server,
 * so such writes may add half of `maxmemory`, or 8 MiB if that is more. */
bool engine_may_overdraw(struct engine *engine);
/* The bytes until memory is that far over the limit. */
size_t engine_room_for_takers(const struct engine *engine);
/* After a write under a `maxmemory`, given mem_counted() from before it. */
void engine_pay_for_write(struct engine *engine, size_t before);

/* Loading also asks for fewer huge pages, so that it needs little more than the packed data. */
void engine_set_loading(struct engine *engine, bool loading);

/* Whether writes are refused because the AOF or a snapshot cannot be written. */
static inline bool engine_disk_has_failed(const struct engine *engine)
{
    return engine->storage.log_failure ||
           (engine->storage.snapshot_failure && engine->settings.needs_snapshots);
}

/* Call when the role or the pause has changed: keys expire only on a primary that is not paused. */
void engine_update_expiry(struct engine *engine);

/* db_find() for those who are no command. Looking may expire the key, which is a unit. */
struct key engine_find(struct engine *engine, int db, struct slice name, int64_t now);

static inline int64_t engine_now_ns(const struct engine *engine)
{
    return engine->host->unix_ns(engine);
}

#endif
