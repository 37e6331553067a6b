/* The INFO command. Every value is measured. Redis fields for which listpackd has no accurate value
 * are left out. */
#include "server/admin/info.h"

#include "core/base/histogram.h"
#include "core/base/mem.h"
#include "server/engine/call.h"
#include "server/engine/version.h"
#include "server/persist/spill/reserve.h"
#include "server/script/libraries.h"
#include "server/server.h"
#include "server/system/clock.h"
#include "server/system/machine.h"
#include "server/system/process.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

static void text_field(struct buffer *text, const char *name, const char *value)
{
    buffer_printf(text, "%s:%.*s\r\n", name, (int)strcspn(value, "\r\n"), value);
}

static void signed_field(struct buffer *text, const char *name, int64_t value)
{
    buffer_printf(text, "%s:%" PRId64 "\r\n", name, value);
}

static void field(struct buffer *text, const char *name, uint64_t value)
{
    buffer_printf(text, "%s:%" PRIu64 "\r\n", name, value);
}

/* Appends a size as two fields: `name` in bytes, and `name`_human in a unit such as K or M. */
static void bytes_field(struct buffer *text, const char *name, size_t bytes)
{
    double scaled = (double)bytes;
    const char *unit = "BKMGTPE";
    for (; scaled >= 1024; unit++)
        scaled /= 1024;
    buffer_printf(text, "%s:%zu\r\n%s_human:%.*f%c\r\n", name, bytes, name, *unit == 'B' ? 0 : 2,
                  scaled, *unit);
}

static void server_section(struct server *server, struct buffer *text)
{
    uv_utsname_t system = {0};
    char executable[4096] = "";
    int64_t uptime = (clock_ms() - server->started_ms) / 1000;
    uv_os_uname(&system);
    uv_exepath(executable, &(size_t){sizeof executable});
    text_field(text, "redis_version", VERSION_REDIS);
    text_field(text, "server_name", "listpackd");
    text_field(text, "listpackd_version", VERSION_LISTPACKD);
    text_field(text, "redis_mode", "standalone");
    buffer_printf(text, "os:%s %s %s\r\n", system.sysname, system.release, system.machine);
    field(text, "arch_bits", 8 * sizeof(void *));
    text_field(text, "multiplexing_api", "libuv");
    signed_field(text, "process_id", getpid());
    buffer_printf(text, "run_id:");
    for (size_t i = 0; i < sizeof server->run_id; i++)
        buffer_printf(text, "%02x", server->run_id[i]);
    buffer_printf(text, "\r\n");
    signed_field(text, "tcp_port",
                 server->config.port ? server->config.port : server->config.tls_port);
    signed_field(text, "server_time_usec", clock_ns() / NS_PER_US);
    signed_field(text, "uptime_in_seconds", uptime);
    signed_field(text, "uptime_in_days", uptime / 86400);
    text_field(text, "executable", executable);
    text_field(text, "config_file", server->config_path);
}

static size_t attached_replicas(const struct server *server)
{
    size_t count = 0;
    CHAIN_EACH (replica, &server->replication.replicas.chain, const struct replica, link)
        count += replica_is_attached(replica);
    return count;
}

static void clients_section(struct server *server, struct buffer *text)
{
    field(text, "connected_clients", server->connections.count - attached_replicas(server));
    signed_field(text, "maxclients", server->config.maxclients);
    field(text, "blocked_clients", server->engine.blocked_clients);
}

struct memory_use info_measure_memory(struct engine *engine)
{
    const struct server *server = server_of(engine);
    struct memory_use use = {
        .resident = process_resident(),
        .clients = connections_buffers(&server->connections),
        .aof = server->store.aof.reader.text.out.bytes.capacity +
               engine->journal.unit.out.bytes.capacity,
        .scripts = scripts_memory(engine),
        .backlog = server->replication.backlog.bytes,
    };
    use.total = mem_used() + use.clients + use.aof + use.scripts;
    use.peak = engine->stats.peak_memory = MAX(engine->stats.peak_memory, use.total);
    return use;
}

static void memory_section(struct server *server, struct buffer *text)
{
    struct memory_use use = info_measure_memory(&server->engine);
    /* This field must come first, because `redis-cli --stat` uses the first match for its name. */
    bytes_field(text, "used_memory", use.total);
    if (use.resident > 0)
        bytes_field(text, "used_memory_rss", use.resident);
    bytes_field(text, "used_memory_peak", use.peak);
    buffer_printf(text, "used_memory_peak_perc:%.2f%%\r\n",
                  100 * (double)use.total / (double)use.peak);
    bytes_field(text, "total_system_memory", machine_physical_memory());
    bytes_field(text, "used_memory_lua", use.scripts);
    field(text, "number_of_cached_scripts", scripts_count(&server->engine));
    field(text, "number_of_functions", libraries_count_functions(&server->engine));
    field(text, "number_of_libraries", server->engine.kept_libraries.by_name.count);
    const struct engine_settings *settings = &server->engine.settings;
    bytes_field(text, "maxmemory", settings->maxmemory);
    bytes_field(text, "available_memory", settings->machine_memory);
    bytes_field(text, "memory_target", engine_memory_target(settings));
    buffer_printf(text, "maxmemory_policy:");
    config_get(&server->config, config_find(slice_of("maxmemory-policy")), text);
    buffer_printf(text, "\r\n");
    if (use.resident > 0)
        buffer_printf(text, "mem_fragmentation_ratio:%.2f\r\n",
                      (double)use.resident / (double)use.total);
    field(text, "mem_not_counted_for_evict", use.total - mem_counted());
    field(text, "mem_clients_normal", use.clients);
    field(text, "mem_aof_buffer", use.aof);
    field(text, "mem_replication_backlog", use.backlog);
    const struct cold_stats *cold = cold_stats(server->engine.keyspace.cold);
    field(text, "list_blocks", cold->blocks);
    field(text, "list_packed_bytes", cold->compressed_bytes);
    field(text, "list_unpacked_bytes", cold->plain_bytes);
    field(text, "list_cache_bytes", cold->cache_bytes);
    field(text, "list_blocks_opened", cold->blocks_decompressed);
    field(text, "compressed_values", cold->compressed_values);
    field(text, "compressed_value_bytes", cold->compressed_value_bytes);
    field(text, "spilled_values", cold->spilled_values);
    field(text, "spilled_value_bytes", cold->spilled_value_bytes);
    field(text, "cold_value_plain_bytes", cold->value_plain_bytes);
    field(text, "values_decompressed", cold->values_decompressed);
    field(text, "compression_dictionaries", cold->dictionaries);
    const struct spill *spill = &server->store.spill;
    field(text, "spill_max", reserve_most_spilled(&server->store));
    uint64_t disk_free;
    if (reserve_disk_free(&server->store, &disk_free))
        field(text, "spill_disk_free_bytes", disk_free);
    field(text, "spill_disk_reserve_bytes", reserve_bytes(&server->store));
    field(text, "spill_pinned_bytes", spill_base_pinned_bytes(&spill->base));
    field(text, "list_spilled_blocks", cold->spilled_blocks);
    field(text, "list_spilled_bytes", cold->spilled_bytes);
    field(text, "list_spill_file_bytes", spill->size);
    field(text, "list_spill_reads", spill->read_ahead.reads);
    field(text, "list_spill_read_errors", cold->failed_reads + spill->failed_in_children);
    field(text, "list_spill_write_errors", spill->failed_writes);
    text_field(text, "mem_allocator", "libc");
    field(text, "lazyfree_pending_objects", server->engine.keyspace.trash.count);
}

/* Returns how long the child process has been running `job`, or -1 if it is not running that
 * job. */
static int64_t seconds_running(const struct server *server, enum child_job job)
{
    return server->store.child.job == job ? (clock_ms() - server->store.child.started_ms) / 1000
                                          : -1;
}

static void loading_fields(const struct loading *loading, struct buffer *text)
{
    uint64_t total = loading->total_bytes, loaded = MIN(loading_loaded_bytes(loading), total);
    double seconds = (double)MAX(clock_ms() - loading->started_ms, 0) / 1000;
    signed_field(text, "loading_start_time", loading->started_ms / 1000);
    field(text, "loading_total_bytes", total);
    field(text, "loading_loaded_bytes", loaded);
    buffer_printf(text, "loading_loaded_perc:%.2f\r\n",
                  100 * (double)loaded / (double)MAX(total, 1));
    if (loaded > 0)
        field(text, "loading_eta_seconds",
              (uint64_t)(seconds * (double)(total - loaded) / (double)loaded));
}

static void persistence_section(struct server *server, struct buffer *text)
{
    const struct snapshots *snapshots = &server->store.snapshots;
    const struct aof *aof = &server->store.aof;
    field(text, "loading", server->engine.loading);
    if (server->engine.loading)
        loading_fields(&server->store.loading, text);
    field(text, "rdb_changes_since_last_save",
          server->engine.starting ? 0 : server->engine.changes - snapshots->changes_saved);
    field(text, "rdb_bgsave_in_progress", server->store.child.job == CHILD_SNAPSHOT);
    signed_field(text, "rdb_last_save_time", snapshots->saved_ms / 1000);
    text_field(text, "rdb_last_bgsave_status",
               server->engine.storage.snapshot_failure ? "err" : "ok");
    signed_field(text, "rdb_last_bgsave_time_sec", snapshots->last_seconds);
    signed_field(text, "rdb_current_bgsave_time_sec", seconds_running(server, CHILD_SNAPSHOT));
    field(text, "rdb_saves", snapshots->count);
    field(text, "rdb_save_points_resting", snapshots_are_resting(&server->store));
    field(text, "rescue_files", snapshots_count_rescue_files(&server->store));
    field(text, "aof_enabled",
          server->engine.starting ? config_keeps_aof(&server->config) : aof->state->aof_is_on);
    field(text, "aof_rewrite_in_progress", server->store.child.job == CHILD_REWRITE);
    field(text, "aof_rewrite_scheduled",
          aof->plan == AOF_PLAN_SCHEDULED ||
              (aof_awaits_base(aof) && server->store.child.job != CHILD_REWRITE));
    signed_field(text, "aof_last_rewrite_time_sec", aof->last_rewrite_seconds);
    signed_field(text, "aof_current_rewrite_time_sec", seconds_running(server, CHILD_REWRITE));
    text_field(text, "aof_last_bgrewrite_status", aof->rewrite_error ? "err" : "ok");
    field(text, "aof_rewrites", aof->rewrites);
    field(text, "aof_rewrites_consecutive_failures", aof->rewrite_failures);
    text_field(text, "aof_last_write_status", storage_aof_problem(aof->state) ? "err" : "ok");
    if (!aof->state->aof_is_on)
        return;
    field(text, "aof_current_size", aof->size);
    field(text, "aof_base_size", aof->size_after_rewrite);
    field(text, "aof_buffer_length", aof->reader.text.out.bytes.length);
    field(text, "aof_pending_bio_fsync", aof->is_fsyncing);
    field(text, "aof_delayed_fsync", server->engine.stats.delayed_fsyncs);
}

static void stats_section(struct server *server, struct buffer *text)
{
    const struct stats *stats = &server->engine.stats;
    field(text, "total_connections_received", stats->connections_received);
    field(text, "total_commands_processed", stats_commands(&server->engine));
    field(text, "instantaneous_ops_per_sec", stats->commands_per_second);
    field(text, "total_net_input_bytes", stats->bytes_in);
    field(text, "total_net_output_bytes", stats->bytes_out);
    field(text, "rejected_connections", stats->connections_rejected);
    field(text, "sync_full", stats->sync_full);
    field(text, "sync_partial_ok", stats->sync_partial_ok);
    field(text, "sync_partial_err", stats->sync_partial_err);
    field(text, "expired_keys", stats->expired_keys);
    field(text, "undelivered_jobs_returned", stats->jobs_returned);
    field(text, "undelivered_jobs_dropped", stats->jobs_dropped);
    field(text, "evicted_keys", stats->evicted_keys);
    field(text, "keyspace_hits", stats->keyspace_hits);
    field(text, "keyspace_misses", stats->keyspace_misses);
    field(text, "pubsub_channels", server->engine.channels.by_name[TOPIC_CHANNEL].count);
    field(text, "pubsub_patterns", server->engine.channels.by_name[TOPIC_PATTERN].count);
    signed_field(text, "latest_fork_usec", server->store.child.fork_microseconds);
    field(text, "total_error_replies", stats->error_replies);
    field(text, "client_output_buffer_limit_disconnections", stats->connections_overflowed);
}

static int64_t seconds_since(const struct server *server, uint64_t ms)
{
    return (int64_t)(uv_now(&server->loop) - ms) / 1000;
}

/* Appends a replica's fields about the link to its primary. */
static void link_fields(struct server *server, struct buffer *text)
{
    const struct link *link = &server->replication.link;
    const struct follower *follower = &link->follower;
    bool is_up = link_is_up(link);
    text_field(text, "master_host", link->primary.host);
    signed_field(text, "master_port", link->primary.port);
    text_field(text, "master_link_status", is_up ? "up" : "down");
    signed_field(text, "master_last_io_seconds_ago",
                 is_up ? seconds_since(server, link->user.last_read_ms) : -1);
    field(text, "master_sync_in_progress", link_is_in_full_sync(link));
    uint64_t offset = replication_offset(&server->replication);
    field(text, "slave_read_repl_offset", offset + (is_up ? follower->input.length : 0));
    field(text, "slave_repl_offset", offset);
    if (link_is_in_full_sync(link) && follower->state != FOLLOWER_AWAITING_SNAPSHOT) {
        signed_field(text, "master_sync_total_bytes", follower->snapshot_size);
        field(text, "master_sync_read_bytes", follower->snapshot_received);
    }
    if (!is_up)
        signed_field(text, "master_link_down_since_seconds",
                     link->lost_ms ? seconds_since(server, link->lost_ms) : -1);
    if (follower->problem.length > 0)
        text_field(text, "master_link_error", follower->problem.data);
    signed_field(text, "slave_priority",
                 standing_is_in_sync(link) ? server->config.replica_priority : 0);
    field(text, "slave_read_only", 1);
    signed_field(text, "replica_announced", server->config.replica_announced);
}

/* Appends the fields about the replicas that are connected to this server. */
static void replica_fields(struct server *server, struct buffer *text)
{
    const struct replicas *replicas = &server->replication.replicas;
    const struct config *config = &server->config;
    size_t number = 0;
    field(text, "connected_slaves", attached_replicas(server));
    if (config->min_replicas > 0 && config->min_replicas_max_lag > 0)
        field(text, "min_slaves_good_slaves",
              replicas_count(replicas, -1, config->min_replicas_max_lag));
    CHAIN_EACH (replica, &replicas->chain, const struct replica, link) {
        bool is_online = replica->state == REPLICA_ONLINE;
        if (replica_is_attached(replica))
            buffer_printf(
                text,
                "slave%zu:ip=%s,port=%" PRId64 ",state=%s,offset=%" PRId64 ",lag=%" PRId64 "\r\n",
                number++, replica->about.address.host, replica->about.address.port,
                is_online                                      ? "online"
                : replica->state == REPLICA_RECEIVING_SNAPSHOT ? "send_bulk"
                                                               : "wait_bgsave",
                MAX(replica->acked, 0), is_online ? seconds_since(server, replica->acked_ms) : 0);
    }
}

static void sync_fields(struct server *server, struct buffer *text)
{
    const struct sync *sync = &server->replication.sync;
    const struct team *team = &sync->team;
    size_t number = 0;
    text_field(text, "sync_replication", team_is_synchronous(team) ? "on" : "off");
    field(text, "sentinels", team->sentinels.count);
    if (team->is_replica) {
        field(text, "in_sync", standing_is_in_sync(&server->replication.link));
        return;
    }
    field(text, "in_sync_replicas", roster_count_in_sync(&team->roster));
    ROSTER_EACH (entry, &team->roster)
        if (entry->is_in_sync)
            buffer_printf(text, "in_sync_replica%zu:address=%s:%" PRId64 ",link=%s\r\n", number++,
                          entry->about.address.host, entry->about.address.port,
                          entry->is_promoted  ? "promoted"
                          : !entry->is_linked ? "down"
                          : entry->overdue_ms ? "overdue"
                                              : "up");
    field(text, "clients_awaiting_replicas", sync_count_waiting(sync));
    field(text, "writes_held", server->engine.pause.for_doubt);
    field(text, "writes_refused", team->refuses_writes);
    text_field(text, "writes_held_reason", sync_doubt_name(team->doubt));
}

static void replication_section(struct server *server, struct buffer *text)
{
    const struct repl_backlog *backlog = &server->replication.backlog;
    uint64_t offset = replication_offset(&server->replication);
    text_field(text, "role", server->engine.role.is_replica ? "slave" : "master");
    if (server->engine.role.is_replica)
        link_fields(server, text);
    replica_fields(server, text);
    text_field(text, "master_failover_state", failover_state_name(&server->replication.failover));
    text_field(text, "master_replid", backlog->id);
    text_field(text, "master_replid2", backlog->former_id);
    field(text, "master_repl_offset", offset);
    signed_field(text, "second_repl_offset", backlog->former_end + (backlog->former_end >= 0));
    field(text, "repl_backlog_active", backlog->is_kept);
    signed_field(text, "repl_backlog_size", server->config.repl_backlog_size);
    field(text, "repl_backlog_first_byte_offset", backlog->is_kept ? backlog->start + 1 : 0);
    field(text, "repl_backlog_histlen", offset - backlog->start);
    sync_fields(server, text);
}

static void cpu_fields(struct buffer *text, int who, const char *suffix)
{
    struct rusage usage = {0};
    getrusage(who, &usage);
    buffer_printf(text, "used_cpu_sys%s:%ld.%06ld\r\nused_cpu_user%s:%ld.%06ld\r\n", suffix,
                  (long)usage.ru_stime.tv_sec, (long)usage.ru_stime.tv_usec, suffix,
                  (long)usage.ru_utime.tv_sec, (long)usage.ru_utime.tv_usec);
}

static void cpu_section(struct server *server, struct buffer *text)
{
    (void)server;
    cpu_fields(text, RUSAGE_SELF, "");
    cpu_fields(text, RUSAGE_CHILDREN, "_children");
}

static void commandstats_section(struct server *server, struct buffer *text)
{
    for (size_t i = 0; i < server->engine.commands.count; i++) {
        const struct command *command = &server->engine.commands.commands[i];
        const struct command_stats *stats = &command->stats;
        if (stats->calls == 0 && stats->rejected == 0)
            continue;
        buffer_printf(text,
                      "cmdstat_%s:calls=%" PRIu64 ",usec=%" PRIu64
                      ",usec_per_call=%.2f,rejected_calls=%" PRIu64 ",failed_calls=%" PRIu64 "\r\n",
                      command->row->name, stats->calls, stats->nanoseconds / NS_PER_US,
                      (double)stats->nanoseconds / NS_PER_US / (double)MAX(stats->calls, 1),
                      stats->rejected, stats->failed);
    }
}

static void errorstats_section(struct server *server, struct buffer *text)
{
    const struct stats *stats = &server->engine.stats;
    for (size_t i = 0; i < stats->code_count; i++)
        buffer_printf(text, "errorstat_%s:count=%" PRIu64 "\r\n", stats->errors[i].code,
                      stats->errors[i].count);
}

static void latencystats_section(struct server *server, struct buffer *text)
{
    const char *percents = server->config.latency_percentiles;
    for (size_t i = 0;
         server->config.latency_tracking && *percents && i < server->engine.commands.count; i++) {
        const struct command *command = &server->engine.commands.commands[i];
        if (!command->stats.durations)
            continue;
        buffer_printf(text, "latency_percentiles_usec_%s", command->row->name);
        for (const char *at = percents; *at; at += strcspn(at, " "), at += *at == ' ') {
            double percent = strtod(at, NULL);
            buffer_printf(text, "%cp%.9g=%.3f", at == percents ? ':' : ',', percent,
                          (double)histogram_percentile(command->stats.durations, percent) /
                              NS_PER_US);
        }
        buffer_printf(text, "\r\n");
    }
}

static void cluster_section(struct server *server, struct buffer *text)
{
    (void)server;
    field(text, "cluster_enabled", 0);
}

static void keyspace_section(struct server *server, struct buffer *text)
{
    for (int index = 0; index < server->engine.keyspace.db_count; index++) {
        const struct db *db = &server->engine.keyspace.dbs[index];
        size_t expiring = db->deadlines.weight;
        long double left = expiring ? db->deadline_sum / expiring - clock_ms() : 0;
        if (db->keys.table.count > 0)
            buffer_printf(text, "db%d:keys=%zu,expires=%zu,avg_ttl=%.0Lf\r\n", index,
                          db->keys.table.count, expiring, MAX(left, 0));
    }
}

static const struct {
    const char *title;
    void (*write)(struct server *server, struct buffer *text);
    bool by_default;
} sections[] = {
    {"Server", server_section, true},
    {"Clients", clients_section, true},
    {"Memory", memory_section, true},
    {"Persistence", persistence_section, true},
    {"Stats", stats_section, true},
    {"Replication", replication_section, true},
    {"CPU", cpu_section, true},
    {"Commandstats", commandstats_section, false},
    {"Errorstats", errorstats_section, true},
    {"Latencystats", latencystats_section, false},
    {"Cluster", cluster_section, true},
    {"Keyspace", keyspace_section, true},
};

static void cmd_info(struct call *call)
{
    struct buffer text = {0};
    for (size_t i = 0; i < COUNT_OF(sections); i++) {
        bool wanted = call->argc == 1 && sections[i].by_default;
        for (size_t at = 1; at < call->argc; at++)
            wanted |= call_arg_is(call, at, sections[i].title) || call_arg_is(call, at, "all") ||
                      call_arg_is(call, at, "everything") ||
                      (sections[i].by_default && call_arg_is(call, at, "default"));
        if (!wanted)
            continue;
        buffer_printf(&text, "%s# %s\r\n", text.length ? "\r\n" : "", sections[i].title);
        sections[i].write(server_of(call->engine), &text);
    }
    reply_text(call->out, &text);
}

/* clang-format off */
const struct command_family info_commands = {"server", (const struct command_row[]){
    {"info", cmd_info, -1, 0, NO_KEYS, "[section]...",
     "O(clients)", "Return information and statistics about the server",
     .categories = CATEGORY_DANGEROUS},
    {0},
}};
/* clang-format on */
