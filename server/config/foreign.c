#include "server/config/foreign.h"

#include "core/glob.h"

static const struct {
    const char *name;
    const char *lacking;
    const char *off; /* A value that asks for nothing, or NULL. */
} misleading[] = {
    {"replicaof", "replication", "no one"},
    {"slaveof", "replication", "no one"},
    {"min-replicas-to-write", "replication", "0"},
    {"min-slaves-to-write", "replication", "0"},
    {"sentinel", "Sentinel", NULL},
    {"tls-port", "TLS", "0"},
    {"aclfile", "users but the default one; use requirepass", ""},
    {"user", "users but the default one; use requirepass", NULL},
    {"rename-command", "renaming of commands", NULL},
    {"cluster-enabled", "cluster mode", "no"},
    {"loadmodule", "modules", NULL},
    {"notify-keyspace-events", "keyspace notifications", ""},
    {"syslog-enabled", "syslog output; use logfile", "no"},
    {"socket-mark-id", "marking of sockets", "0"},
    {"shutdown-on-sigint", "choice of what a signal saves", "default"},
    {"shutdown-on-sigterm", "choice of what a signal saves", "default"},
};

/* Spelled out, not as "cluster-*" and the like, so that a misspelt directive is still an error. */
static const char harmless[] =
    "acl-pubsub-default acllog-max-len active-defrag-cycle-max active-defrag-cycle-min "
    "active-defrag-ignore-bytes active-defrag-max-scan-fields active-defrag-threshold-lower "
    "active-defrag-threshold-upper active-expire-effort activedefrag activerehashing "
    "always-show-logo aof-disable-auto-gc aof-rewrite-incremental-fsync aof-timestamp-enabled "
    "aof-use-rdb-preamble aof?rewrite?cpulist bgsave?cpulist bind-source-addr bio?cpulist "
    "busy-reply-threshold client-output-buffer-limit cluster-allow-pubsubshard-when-down "
    "cluster-allow-reads-when-down cluster-allow-replica-migration cluster-announce-bus-port "
    "cluster-announce-hostname cluster-announce-ip cluster-announce-port "
    "cluster-announce-tls-port cluster-config-file cluster-link-sendbuf-limit "
    "cluster-migration-barrier cluster-node-timeout cluster-port cluster-preferred-endpoint-type "
    "cluster-replica-no-failover cluster-replica-validity-factor cluster-require-full-coverage "
    "cluster-slave-no-failover cluster-slave-validity-factor crash-log-enabled "
    "crash-memcheck-enabled dynamic-hz enable-debug-command enable-module-command "
    "enable-protected-configs hll-sparse-max-bytes hz ignore-warnings io-threads "
    "io-threads-do-reads jemalloc-bg-thread latency-monitor-threshold latency-tracking "
    "latency-tracking-info-percentiles lazyfree-lazy-eviction lazyfree-lazy-expire "
    "lazyfree-lazy-server-del lazyfree-lazy-user-del lazyfree-lazy-user-flush lfu-decay-time "
    "lfu-log-factor list-max-ziplist-entries list-max-ziplist-value locale-collate lua-time-limit "
    "masterauth masteruser maxmemory-clients maxmemory-eviction-tenacity maxmemory-samples "
    "min-replicas-max-lag min-slaves-max-lag no-appendfsync-on-rewrite oom-score-adj "
    "oom-score-adj-values proc-title-template propagation-error-behavior rdb-del-sync-files "
    "rdb-save-incremental-fsync rdbchecksum repl-backlog-size repl-backlog-ttl "
    "repl-disable-tcp-nodelay repl-diskless-load repl-diskless-sync repl-diskless-sync-delay "
    "repl-diskless-sync-max-replicas repl-ping-replica-period repl-ping-slave-period repl-timeout "
    "replica-announce-ip replica-announce-port replica-announced replica-ignore-disk-write-errors "
    "replica-ignore-maxmemory replica-lazy-flush replica-priority replica-read-only "
    "replica-serve-stale-data sanitize-dump-payload server?cpulist set-max-intset-entries "
    "set-proc-title shutdown-timeout slave-announce-ip slave-announce-port slave-ignore-maxmemory "
    "slave-lazy-flush slave-priority slave-read-only slave-serve-stale-data stream-node-max-bytes "
    "stream-node-max-entries supervised syslog-facility syslog-ident tls-auth-clients "
    "tls-ca-cert-dir tls-ca-cert-file tls-cert-file tls-ciphers tls-ciphersuites "
    "tls-client-cert-file tls-client-key-file tls-client-key-file-pass tls-cluster "
    "tls-dh-params-file tls-key-file tls-key-file-pass tls-prefer-server-ciphers tls-protocols "
    "tls-replication tls-session-cache-size tls-session-cache-timeout tls-session-caching "
    "tracking-table-max-keys ";

enum foreign_verdict foreign_judge(struct slice name, struct slice value, const char **lacking)
{
    for (size_t i = 0; i < COUNT_OF(misleading); i++) {
        if (!slice_is(name, misleading[i].name))
            continue;
        *lacking = misleading[i].lacking;
        bool is_off = misleading[i].off && slice_is(value, misleading[i].off);
        return is_off ? FOREIGN_HARMLESS : FOREIGN_MISLEADING;
    }
    for (const char *at = harmless; *at; at += strcspn(at, " ") + 1)
        if (glob_match_any_case((struct slice){at, strcspn(at, " ")}, name))
            return FOREIGN_HARMLESS;
    return FOREIGN_UNKNOWN;
}
