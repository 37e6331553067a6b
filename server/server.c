#include "server/server.h"

#include "core/base/hash.h"
#include "core/base/mem.h"
#include "server/persist/startup.h"
#include "server/system/clock.h"
#include "server/system/log.h"
#include "server/system/signals.h"

#include <inttypes.h>
#include <sys/resource.h>

enum {
    TICK_MS = 100,
    TICKS_PER_SECOND = 1000 / TICK_MS,
    RESERVED_FILES = 64, /* Listeners, lingering connections, data files, libuv's own. */
};

static void on_expiry(struct db *db, struct slice name, void *context)
{
    struct server *server = context;
    server->stats.expired_keys++;
    server->snapshots.changes++;
    interest_key_changed(&server->interests, &(struct key){db, name, hash_of(name), NULL});
    aof_log_begin(&server->aof, db->index, 2);
    aof_log_word(&server->aof, slice_of("DEL"));
    aof_log_word(&server->aof, name);
}

bool server_is_full(struct server *server)
{
    size_t limit = (size_t)server->config.maxmemory;
    if (limit == 0)
        return false;
    trash_empty_down_to(&server->keyspace.trash, limit + mem_aside());
    return mem_used() - mem_aside() > limit;
}

int64_t server_fit_clients(int64_t wanted)
{
    struct rlimit limit;
    rlim_t needed = (rlim_t)wanted + RESERVED_FILES;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0 || limit.rlim_cur >= needed)
        return wanted;
    struct rlimit raised = {MIN(needed, limit.rlim_max), limit.rlim_max};
    int64_t files = (int64_t)(setrlimit(RLIMIT_NOFILE, &raised) == 0 ? raised : limit).rlim_cur;
    return MAX(files - RESERVED_FILES, files / 4);
}

void server_apply_config(struct server *server)
{
    const struct config *config = &server->config;
    server->keyspace.list_limits = list_limits(config->list_max_listpack_size);
    server->keyspace.map_limits[ENTRY_HASH] = config->hash;
    server->keyspace.map_limits[ENTRY_SET] = config->set;
    server->keyspace.map_limits[ENTRY_ZSET] = config->zset;
    log_set_level((enum log_level)config->loglevel);
    slowlog_trim(&server->slowlog, (size_t)config->slowlog_max_len);
}

/* True if there is more to do. */
static bool tidy_up(struct server *server)
{
    server->stats.peak_memory = MAX(server->stats.peak_memory, mem_used());
    bool more = upkeep_run(&server->upkeep, &server->keyspace, server->connections.busy_ns);
    server->connections.busy_ns = 0;
    aof_end_unit(&server->aof);
    return more;
}

static void on_tick(uv_timer_t *timer)
{
    struct server *server = timer->loop->data;
    if (server->stopping)
        return;
    snapshots_tick(server);
    aof_tick(server);
    if (++server->ticks % TICKS_PER_SECOND == 0) {
        stats_sample(server);
        connections_sweep(server);
        upkeep_consider_purge(&server->upkeep, &server->keyspace,
                              connections_buffers(&server->connections));
    }
}

static void close_handle(uv_handle_t *handle, void *context)
{
    (void)context;
    if (!uv_is_closing(handle))
        uv_close(handle, NULL);
}

static void close_everything(struct server *server)
{
    listeners_close(server);
    connections_close_all(server);
    uv_walk(&server->loop, close_handle, NULL);
}

static void stay_awake(uv_idle_t *idle)
{
    (void)idle;
}

static void on_before_poll(uv_prepare_t *prepare)
{
    struct server *server = prepare->loop->data;
    connections_resume(server);
    bool busy = !server->stopping && tidy_up(server);
    if (!server->stopping)
        aof_before_replies(server);
    busy |= connections_flush(server);
    if (server->stopping)
        close_everything(server);
    else if (busy)
        uv_idle_start(&server->no_sleep, stay_awake);
    else
        uv_idle_stop(&server->no_sleep);
}

bool server_stop(struct server *server, enum server_save save, bool force)
{
    bool wants_snapshot = save == SERVER_SAVE || (save != SERVER_NO_SAVE && *server->config.save);
    child_cancel(server);
    bool logged = aof_store_everything(server) || save == SERVER_NO_SAVE;
    bool saved = !wants_snapshot || snapshots_save(server) == 0;
    if (!(logged && saved) && !force) {
        log_write(LOG_WARNING, "Not shutting down, since the data could not be saved");
        return false;
    }
    log_write(LOG_NOTICE, "Shutting down");
    server->stopping = true;
    return true;
}

static void on_signal(uv_signal_t *handle, int number)
{
    struct server *server = handle->loop->data;
    if (number == SIGCHLD)
        child_reap(server);
    else if (!server->stopping)
        server_stop(server, SERVER_SAVE_IF_CONFIGURED, false);
}

static void start_handles(struct server *server)
{
    static const int numbers[] = {SIGTERM, SIGINT, SIGCHLD};
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        uv_signal_init(&server->loop, &server->signals[i]);
        uv_signal_start(&server->signals[i], on_signal, numbers[i]);
    }
    signals_release();
    uv_update_time(&server->loop);
    uv_idle_init(&server->loop, &server->no_sleep);
    uv_prepare_init(&server->loop, &server->before_poll);
    uv_prepare_start(&server->before_poll, on_before_poll);
    uv_timer_init(&server->loop, &server->tick);
    uv_timer_start(&server->tick, on_tick, TICK_MS, TICK_MS);
}

bool server_start(struct server *server)
{
    struct config *config = &server->config;
    uint64_t seed[3];
    int error = uv_loop_init(&server->loop);
    if (error || (error = uv_random(NULL, NULL, seed, sizeof seed, 0, NULL)) ||
        (error = uv_random(NULL, NULL, server->run_id, sizeof server->run_id, 0, NULL)))
        return log_fatal("cannot start: %s", uv_strerror(error));
    hash_seed(seed);
    server->loop.data = server;
    server->started_ms = clock_ms();
    keyspace_init(&server->keyspace, (int)config->databases);
    server->keyspace.on_expiry = on_expiry;
    server->keyspace.context = server;
    interests_init(&server->interests, (int)config->databases);
    command_table_init(&server->commands);
    server_apply_config(server);

    signals_hold();
    if (!listeners_open(server) || !startup_load(server)) {
        listeners_close(server);
        return false;
    }
    int64_t fitting = server_fit_clients(config->maxclients);
    if (fitting < config->maxclients)
        log_write(LOG_WARNING,
                  "maxclients is lowered to %" PRId64 " to fit the limit on open files", fitting);
    config->maxclients = fitting;
    start_handles(server);
    stats_reset(server);
    return true;
}

void server_run(struct server *server)
{
    uv_run(&server->loop, UV_RUN_DEFAULT);
}

void server_free(struct server *server)
{
    aof_free(&server->aof);
    slowlog_trim(&server->slowlog, 0);
    mem_free_aside(server->monitors.sessions);
    command_table_free(&server->commands);
    interests_free(&server->interests, server->keyspace.db_count);
    keyspace_free(&server->keyspace);
    uv_loop_close(&server->loop);
    config_free(&server->config);
    mem_free(server->config_path);
}
