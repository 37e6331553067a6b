#include "server/config/foreign.h"

#include "core/base/glob.h"

/* Directives that are an error unless their value is `off`. */
static const struct {
    const char *name;
    const char *lacking; /* Completes the message "listpackd has no ...". */
    const char *off;     /* The value that turns the feature off, or NULL if there is none. */
} misleading[] = {
    {"sentinel", "Sentinel of its own; use redis-sentinel", NULL},
    {"rdma-port", "RDMA", "0"},
    {"gopher-enabled", "Gopher", "no"},
    {"unixsocketgroup", "choice of the socket's group; use a directory with the setgid bit", ""},
    {"tls-auto-reload-interval", "timer that reloads certificates; use CONFIG SET", "0"},
    {"hash-seed", "fixed seed for its hash tables", ""},
    {"log-format", "other format of its messages", "legacy"},
    {"log-timestamp-format", "other format of its messages", "legacy"},
    {"import-mode", "import mode, in which keys would not expire", "no"},
    {"cluster-enabled", "cluster mode", "no"},
    {"loadmodule", "modules", NULL},
    {"notify-keyspace-events", "keyspace notifications", ""},
    {"socket-mark-id", "marking of sockets", "0"},
};

/* Directives that are safe to ignore, as glob patterns that each end with a space. Most names are
 * spelled out, rather than matched by "cluster-*" and the like, so that a misspelt directive is
 * still an error. The patterns with * are mostly for the modules of Redis 8. The list is split in
 * two because C guarantees string literals of only 4,095 characters. */
static const char *const harmless[] = {
    "active-defrag-cycle-max active-defrag-cycle-min "
    "active-defrag-cycle-us active-defrag-ignore-bytes active-defrag-max-scan-fields "
    "active-defrag-threshold-lower active-defrag-threshold-upper active-expire-effort "
    "activedefrag activerehashing always-show-logo aof-disable-auto-gc aof-load-broken "
    "aof-load-broken-max-size aof-load-corrupt-tail-max-size aof-rewrite-incremental-fsync "
    "aof-timestamp-enabled aof-use-rdb-preamble aof?rewrite?cpulist array-slice-size "
    "array-sparse-kmax array-sparse-kmin availability-zone bf-* bgsave?cpulist bind-source-addr "
    "bio?cpulist cf-* cluster-allow-pubsubshard-when-down cluster-allow-reads-when-down "
    "cluster-allow-replica-migration cluster-announce-bus-port cluster-announce-client-ipv4 "
    "cluster-announce-client-ipv6 cluster-announce-client-port cluster-announce-client-tls-port "
    "cluster-announce-hostname cluster-announce-human-nodename cluster-announce-ip "
    "cluster-announce-port cluster-announce-tls-port cluster-blacklist-ttl "
    "cluster-compatibility-sample-ratio cluster-config-file "
    "cluster-config-save-behavior cluster-databases "
    "cluster-link-sendbuf-limit cluster-manual-failover-timeout cluster-migration-barrier "
    "cluster-node-timeout cluster-ping-interval cluster-port cluster-preferred-endpoint-type "
    "cluster-replica-no-failover cluster-replica-validity-factor cluster-require-full-coverage "
    "cluster-slave-no-failover cluster-slave-validity-factor cluster-slot-migration-* "
    "cluster-slot-stats-enabled commandlog-large-reply-max-len commandlog-large-request-max-len "
    "commandlog-reply-larger-than commandlog-request-larger-than crash-log-enabled "
    "crash-memcheck-enabled dual-channel-replication-enabled dynamic-hz enable-debug-command "
    "enable-module-command enable-protected-configs events-per-io-thread "
    "extended-redis-compatibility hide-user-data-from-log hz "
    "ignore-warnings io-threads io-threads-do-reads jemalloc-bg-thread key-memory-histograms "
    "lazyexpire-nested-arbitrary-keys lazyfree-lazy-eviction lazyfree-lazy-expire "
    "lazyfree-lazy-server-del lazyfree-lazy-user-del lazyfree-lazy-user-flush lfu-decay-time "
    "lfu-log-factor list-max-ziplist-entries list-max-ziplist-value "
    "loading-process-events-interval-bytes locale-collate lookahead lua-enable-deprecated-api "
    "lua-enable-insecure-api lua-replicate-commands ",
    "max-new-connections-per-cycle max-new-tls-connections-per-cycle maxmemory-clients "
    "maxmemory-eviction-tenacity maxmemory-samples mptcp no-appendfsync-on-rewrite oom-score-adj "
    "oom-score-adj-values prefetch-batch-max-size proc-title-template propagation-error-behavior "
    "rdb-del-sync-files rdb-save-incremental-fsync rdb-version-check rdbchecksum rdma-bind "
    "rdma-completion-vector rdma-rx-size repl-disable-tcp-nodelay repl-diskless-load "
    "repl-diskless-sync repl-diskless-sync-delay repl-diskless-sync-max-replicas repl-mptcp "
    "repl-rdb-channel replica-full-sync-buffer-limit replica-lazy-flush sanitize-dump-payload "
    "search-* server?cpulist set-proc-title slave-lazy-flush "
    "slot-migration-max-failover-repl-bytes "
    "slowlog-entry-max-argc slowlog-entry-max-string-len stream-idmp-duration "
    "stream-idmp-maxsize tls-auth-clients-user tls-cluster "
    "tracking-table-max-keys ts-* use-exit-on-panic vset-* watchdog-period "};

enum foreign_verdict foreign_classify(struct slice name, struct slice value, const char **lacking)
{
    for (size_t i = 0; i < COUNT_OF(misleading); i++) {
        if (!slice_is(name, misleading[i].name))
            continue;
        *lacking = misleading[i].lacking;
        bool is_off = misleading[i].off && slice_is(value, misleading[i].off);
        return is_off ? FOREIGN_HARMLESS : FOREIGN_MISLEADING;
    }
    for (size_t i = 0; i < COUNT_OF(harmless); i++)
        for (const char *at = harmless[i]; *at; at += strcspn(at, " ") + 1)
            if (glob_match_any_case((struct slice){at, strcspn(at, " ")}, name))
                return FOREIGN_HARMLESS;
    return FOREIGN_UNKNOWN;
}
