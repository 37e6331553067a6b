#include "server/server.h"

#include "core/base/hash.h"
#include "core/base/mem.h"
#include "server/admin/access.h"
#include "server/admin/client.h"
#include "server/admin/config.h"
#include "server/admin/info.h"
#include "server/commands/families.h"
#include "server/config/for_engine.h"
#include "server/config/shutdown_options.h"
#include "server/engine/returns.h"
#include "server/engine/waiting/hold.h"
#include "server/engine/waiting/waiters.h"
#include "server/net/delivery.h"
#include "server/persist/aof/aof_space.h"
#include "server/persist/recovery/startup.h"
#include "server/script/libraries.h"
#include "server/system/clock.h"
#include "server/system/log.h"
#include "server/system/machine.h"
#include "server/system/process.h"
#include "server/system/signals.h"

#include <inttypes.h>

enum {
    TICK_MS = 100,
    TICKS_PER_SECOND = 1000 / TICK_MS,
    /* Replicas are fed early once this many bytes are waiting, because one event loop iteration can
     * produce far more than their sockets hold. */
    FEED_REPLICAS_FROM = 256 * 1024,
};

static void after_turn(struct engine *engine)
{
    struct server *server = server_of(engine);
    if (engine->role.unfed_bytes >= FEED_REPLICAS_FROM)
        replication_feed_now(&server->replication);
    if (!engine->busy_script)
        memory_guard_check(&server->guard);
}

/* Does the essential work of the event loop while a slow script blocks it. */
static void attend(struct engine *engine)
{
    struct server *server = server_of(engine);
    uv_update_time(&server->loop);
    aof_write(&server->store);
    replication_feed_now(&server->replication);
    listeners_attend(&server->listeners);
    connections_attend(&server->connections, connection_of(engine->busy_script->session));
}

/* Does the essential work of the event loop while loading blocks it. */
static void attend_loading(struct store *store)
{
    struct server *server = server_of(store->engine);
    uv_update_time(&server->loop);
    listeners_attend(&server->listeners);
    connections_attend(&server->connections, NULL);
    link_keep_alive(&server->replication.link);
}

static void before_role_change(struct engine *engine)
{
    link_drain(&server_of(engine)->replication.link);
}

static void after_role_change(struct engine *engine)
{
    replication_finish_demotion(&server_of(engine)->replication);
}

static void on_flushed(struct engine *engine, bool in_transaction)
{
    snapshots_after_flushall(&server_of(engine)->store, in_transaction);
}

static void change_role_and_save(struct server *server, struct slice primary)
{
    struct buffer error = {0};
    if (server_set_primary(server, primary, &error) && *server->config_path)
        config_save_running(server, &error);
    buffer_free(&error);
}

/* Does what Sentinel would do some seconds later. Until then Sentinel could promote this server
 * again, since it takes no notice of the priority of one that calls itself a primary. */
static void follow_successor(struct server *server)
{
    const struct team *team = &server->replication.sync.team;
    const struct address *successor = team_successor(team);
    if (server->replication.failover.state != FAILOVER_NONE)
        return;
    if (team_is_own_successor(team)) {
        change_role_and_save(server, slice_of("no one"));
    } else if (successor) {
        struct buffer primary = {0};
        buffer_printf(&primary, "%s %" PRId64, successor->host, successor->port);
        change_role_and_save(server, slice_of(primary.data));
        buffer_free(&primary);
        CHAIN_EACH (connection, &server->connections.open, struct connection, link)
            connection->session.took_for_primary = true;
    }
}

static void on_greeted(struct engine *engine, struct slice message)
{
    sync_hear(&server_of(engine)->replication.sync, message);
    follow_successor(server_of(engine)); /* Before the Sentinel's next INFO is answered. */
}

static const char *reserve_aof(struct engine *engine, size_t bytes)
{
    return aof_space_reserve(&server_of(engine)->store.aof, bytes);
}

static void apply_config(struct server *server)
{
    const struct config *config = &server->config;
    struct engine_settings settings = config_for_engine(config);
    memory_guard_lower_limit(&server->guard, &settings);
    engine_configure(&server->engine, &settings);
    log_set_level((enum log_level)config->loglevel);
    connections_apply_settings(&server->connections);
    replication_apply_settings(&server->replication, false);
}

bool server_load_tls(struct server *server, const struct config *next, struct buffer *error)
{
    struct secure_contexts contexts;
    if (!secure_contexts_load(&contexts, next, !server->engine.starting, error))
        return false;
    secure_contexts_free(&server->tls);
    server->tls = contexts;
    return true;
}

/* Warns of each setting that has no effect, except those that already had none in `known`, which
 * may be NULL. */
static void warn_of_settings_without_effect(const struct config *config, const struct config *known)
{
    for (size_t i = 0; i < config_setting_count; i++) {
        const struct setting *setting = &config_settings[i];
        if (!config_has_no_effect(config, setting) ||
            (known && config_has_no_effect(known, setting)))
            continue;
        struct buffer value = {0};
        config_get(config, setting, &value);
        log_write(LOG_WARNING,
                  "Warning: %s %.*s has no effect. A listpackd replica always acts as with %s %s",
                  setting->name, (int)value.length, value.data, setting->name, setting->initial);
        buffer_free(&value);
    }
}

void server_replace_config(struct server *server, const struct config *next)
{
    struct config old = server->config;
    server->config = *next;
    config_keep_aof_choice(&server->config, &old);
    bool is_demoted = *next->replicaof && !*old.replicaof;
    warn_of_settings_without_effect(next, is_demoted ? NULL : &old);
    config_free(&old);
    apply_config(server);
}

void server_note_saved(struct server *server, const struct config *saved)
{
    struct user_context context = access_context(server);
    config_free(&server->saved_config);
    server->saved_config = *saved;
    users_copy(&server->saved_users, &server->engine.users, &context);
    config_mark_saved(&server->config);
    users_free(&server->unsaved_users);
}

bool server_set_primary(struct server *server, struct slice primary, struct buffer *error)
{
    struct config next;
    config_copy(&next, &server->config);
    bool accepted = config_set(&next, config_find(slice_of("replicaof")), primary, error);
    if (accepted)
        server_replace_config(server, &next);
    else
        config_free(&next);
    return accepted;
}

static bool set_primary(struct replication *replication, struct slice primary, struct buffer *error)
{
    return server_set_primary(CONTAINER_OF(replication, struct server, replication), primary,
                              error);
}

static struct position position_of(const struct store *store)
{
    return replication_position(&server_of(store->engine)->replication);
}

void server_add_commands(struct command_table *commands)
{
    families_add(commands);
    COMMAND_TABLE_ADD(commands, eval);
    COMMAND_TABLE_ADD(commands, function);
    COMMAND_TABLE_ADD(commands, acl);
    COMMAND_TABLE_ADD(commands, client);
    COMMAND_TABLE_ADD(commands, config);
    COMMAND_TABLE_ADD(commands, info);
    COMMAND_TABLE_ADD(commands, persistence);
    COMMAND_TABLE_ADD(commands, replication);
    COMMAND_TABLE_ADD(commands, wait);
}

static void start_engine(struct server *server)
{
    static const struct host host = {
        clock_host_unix_ns, clock_host_steady_ms, log_write,  attend,
        before_role_change, after_role_change,    on_flushed, client_describe,
        reserve_aof,        info_measure_memory,  on_greeted};
    engine_init(&server->engine, &host, (int)server->config.databases);
    server_add_commands(&server->engine.commands);
}

/* Does one step of background work. Returns true if there is more to do. */
static bool tidy_up(struct server *server)
{
    server->engine.stats.peak_memory = MAX(server->engine.stats.peak_memory, mem_used());
    memory_guard_check(&server->guard);
    if (server->engine.pause.for_memory)
        return false;
    bool more = upkeep_run(&server->upkeep, &server->engine, server->connections.busy_ns);
    server->connections.busy_ns = 0;
    return spill_tidy(&server->store) || more;
}

static void on_tick(uv_timer_t *timer)
{
    struct server *server = timer->loop->data;
    if (server->engine.stopped)
        return;
    deliveries_tick(&server->connections, uv_now(timer->loop));
    memory_guard_tick(&server->guard);
    if (memory_guard_limit_is_stale(&server->guard))
        apply_config(server);
    snapshots_tick(&server->store);
    aof_tick(&server->store);
    spill_tick(&server->store);
    upkeep_tick(&server->upkeep, &server->engine, TICK_MS);
    if (++server->ticks % TICKS_PER_SECOND == 0) {
        /* A container's limit can change while it runs. */
        if (machine_memory() != server->engine.settings.machine_memory)
            apply_config(server);
        stats_sample(&server->engine);
        connections_sweep(&server->connections, uv_now(timer->loop));
        upkeep_consider_purge(&server->upkeep, &server->engine, process_resident(),
                              connections_buffers(&server->connections) +
                                  scripts_memory(&server->engine));
    }
}

/* Does nothing. An active idle handle is enough to keep libuv from blocking in its poll. */
static void stay_awake(uv_idle_t *idle)
{
    (void)idle;
}

static void on_alarm(uv_timer_t *timer)
{
    waiters_time_out(&((struct server *)timer->loop->data)->engine);
}

/* Runs once per event loop iteration, just before libuv polls. server.h lists the steps. */
static void on_before_poll(uv_prepare_t *prepare)
{
    struct server *server = prepare->loop->data;
    if (returns_are_due(&server->engine))
        returns_put_back_some(&server->engine);
    connections_resume(&server->connections);
    int64_t due_ms = waiters_time_out(&server->engine);
    int64_t pause_due_ms = pause_time_out(&server->engine);
    if (!server->engine.stopped) {
        failover_advance(&server->replication);
        follow_successor(server);
    }
    bool busy = !server->engine.stopped && tidy_up(server);
    if (!server->engine.stopped)
        replication_before_aof(&server->replication);
    if (!server->engine.stopped)
        aof_before_replies(&server->store);
    if (server->store.aof.has_fsync_news) {
        server->store.aof.has_fsync_news = false;
        waiters_serve_keyless(&server->engine);
    }
    int64_t replicas_due_ms = replication_after_aof(&server->replication);
    busy |= connections_flush(&server->connections);
    due_ms = MIN(due_ms, MIN(pause_due_ms, replicas_due_ms));
    if (due_ms < TICK_MS)
        uv_timer_start(&server->alarm, on_alarm, (uint64_t)due_ms, 0);
    if (busy || due_ms == 0 || returns_are_due(&server->engine))
        uv_idle_start(&server->no_sleep, stay_awake);
    else
        uv_idle_stop(&server->no_sleep);
    if (server->engine.stopped)
        server_wind_down(server);
}

static void on_signal(uv_signal_t *handle, int number)
{
    struct server *server = handle->loop->data;
    if (number == SIGCHLD)
        child_reap(&server->store);
    else if (!server->engine.stopped)
        server_stop(server,
                    shutdown_options_in(number == SIGINT ? server->config.shutdown_on_sigint
                                                         : server->config.shutdown_on_sigterm));
    else
        server->stop_by_ms = 0;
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
    uv_timer_init(&server->loop, &server->alarm);
    uv_timer_init(&server->loop, &server->tick);
    uv_timer_start(&server->tick, on_tick, TICK_MS, TICK_MS);
}

static bool rename_commands(struct server *server)
{
    for (const struct deferred_directive *line = server->config_at_start.rename_lines; line;
         line = line->next) {
        const char *problem = command_table_rename(
            &server->engine.commands, texts_at(&line->words, 0), texts_at(&line->words, 1));
        if (problem)
            return log_fatal("%s%s", line->place.data, problem);
    }
    return true;
}

static bool load_users_and_keys(struct server *server)
{
    struct users users = {0};
    struct buffer error = {0};
    struct user_context context = access_context(server);
    bool loaded = access_start(server, &users, &error);
    if (loaded) {
        users_copy(&server->saved_users, &users, &context);
        users_replace(&server->engine.users, &users);
    }
    loaded =
        (loaded && server_load_tls(server, &server->config, &error)) || log_fatal("%s", error.data);
    buffer_free(&error);
    return loaded;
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
    start_engine(server);
    server->connections.config = config;
    server->connections.engine = &server->engine;
    server->connections.tls = &server->tls;
    server->connections.after_turn = after_turn;
    server->listeners = (struct listeners){&server->loop, &server->connections};
    server->store =
        (struct store){&server->loop, config, &server->engine, position_of, attend_loading};
    server->guard = (struct memory_guard){&server->store, &server->connections};
    replication_init(&server->replication, &server->store, &server->listeners, set_primary);
    apply_config(server);
    warn_of_settings_without_effect(config, NULL);
    config_mark_saved(config);
    server->config_at_start = *config;
    config_copy(config, &server->config_at_start);
    config_copy(&server->saved_config, config);

    int64_t fitting = process_fit_clients(config->maxclients);
    if (fitting < config->maxclients)
        log_write(LOG_WARNING,
                  "maxclients is lowered to %" PRId64 " to fit the limit on open files", fitting);
    config->maxclients = fitting;

    signals_hold();
    server->engine.starting = true;
    if (!rename_commands(server) || !load_users_and_keys(server) ||
        !listeners_open(&server->listeners) || !startup_load(&server->store) ||
        server->engine.stopped) {
        listeners_close(&server->listeners);
        return false;
    }
    server->engine.starting = false;
    start_handles(server);
    replication_resume(&server->replication, &server->store.loaded_position, *server->config_path);
    stats_reset(&server->engine);
    hold_release_all(&server->engine, false);
    return true;
}

void server_run(struct server *server)
{
    uv_run(&server->loop, UV_RUN_DEFAULT);
}

void server_free(struct server *server)
{
    replication_free(&server->replication);
    aof_free(&server->store.aof);
    scripts_free(&server->engine);
    libraries_free(&server->engine);
    engine_free(&server->engine);
    secure_contexts_free(&server->tls);
    spill_free(&server->store.spill);
    uv_loop_close(&server->loop);
    config_free(&server->config);
    config_free(&server->config_at_start);
    config_free(&server->saved_config);
    users_free(&server->saved_users);
    users_free(&server->unsaved_users);
    mem_free(server->config_path);
}
