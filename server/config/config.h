/* The settings. One table in settings.c drives the file, the flags, --help and CONFIG. */
#ifndef SERVER_CONFIG_CONFIG_H
#define SERVER_CONFIG_CONFIG_H

#include "core/stream/stream.h"
#include "core/types/map.h"
#include "proto/buffer.h"
#include "server/engine/texts.h"

enum { CONFIG_NO_EVICTION, CONFIG_MOST_SETTINGS = 160 };
enum config_fsync { CONFIG_FSYNC_EVERYSEC, CONFIG_FSYNC_ALWAYS, CONFIG_FSYNC_NO };

enum { CONFIG_UNSUPERVISED, CONFIG_BY_SYSTEMD, CONFIG_BY_ANY, CONFIG_BY_UPSTART };
enum { CONFIG_CERTIFICATE_NEEDED, CONFIG_CERTIFICATE_UNASKED, CONFIG_CERTIFICATE_OPTIONAL };

enum client_type { CLIENT_NORMAL, CLIENT_REPLICA, CLIENT_PUBSUB, CLIENT_PRIMARY, CLIENT_ANY };

/* On unsent bytes: `hard` at any time, `soft` for more than `seconds` on end. 0 is no limit. */
struct output_limit {
    int64_t hard, soft, seconds;
};

/* A `user` or `rename-command` line. It can be checked only once there is a table of commands. */
struct kept_line {
    struct kept_line *next;
    struct buffer place; /* As an error starts. */
    struct texts words;
};

/* Numbers, switches and choices are all int64_t. Texts are owned and never NULL. */
struct config {
    char *bind, *unixsocket;
    int64_t port, unixsocketperm, tcp_backlog, tcp_keepalive, timeout;
    char *requirepass, *requirepass_file;
    char *aclfile;
    int64_t acl_all_channels, acllog_max_len;
    struct kept_line *user_lines, *rename_lines; /* In order. Copies of the settings have none. */
    bool includes_default_user;                  /* An included file has a line for it. */
    int64_t protected_mode;
    int64_t maxclients, maxmemory, maxmemory_policy, proto_max_bulk_len, query_buffer_limit;
    char *output_limits_text;
    struct output_limit output_limits[CLIENT_ANY];
    char *pidfile, *logfile, *syslog_ident;
    int64_t syslog_enabled, syslog_facility, supervised;
    int64_t daemonize, disable_thp, loglevel, databases, slowlog_slower_than, slowlog_max_len;
    int64_t latency_threshold, latency_tracking;
    char *latency_percentiles;
    char *dir, *dbfilename, *save;
    int64_t rdbcompression, stop_writes_on_bgsave_error;
    char *appendfilename, *appenddirname;
    int64_t appendonly, appendfsync, aof_load_truncated, rewrite_percentage, rewrite_min_size;
    int64_t enable_scripts, lua_max_memory, busy_reply_threshold;
    int64_t list_max_listpack_size, compression, list_compress_depth, spill_max;
    char *spill_dir;
    struct map_limits hash, set, zset;
    struct stream_limits stream;
    int64_t hll_sparse_max_bytes;
    char *replicaof, *masterauth, *masteruser, *replica_announce_ip;
    int64_t replica_announce_port, replica_announced, replica_priority, replica_serve_stale_data;
    int64_t replica_read_only, replica_ignore_maxmemory, replica_ignore_disk_errors;
    int64_t tls_port, tls_replication, tls_auth_clients, tls_prefer_server_ciphers;
    int64_t tls_session_caching, tls_session_cache_size, tls_session_cache_timeout;
    char *tls_cert_file, *tls_key_file, *tls_key_file_pass;
    char *tls_client_cert_file, *tls_client_key_file, *tls_client_key_file_pass;
    char *tls_ca_cert_file, *tls_ca_cert_dir, *tls_dh_params_file;
    char *tls_protocols, *tls_ciphers, *tls_ciphersuites;
    int64_t repl_backlog_size, repl_backlog_ttl, repl_timeout, repl_ping_period, shutdown_timeout;
    int64_t min_replicas, min_replicas_max_lag;
    bool was_invalid[CONFIG_MOST_SETTINGS];  /* By setting: a lenient one kept its last value. */
    bool password_is_flag, password_was_set; /* The second, by CONFIG SET. */
    bool password_is_outside; /* It has come from a flag, the environment or a file of its own. */
};

enum setting_kind {
    SETTING_INTEGER,
    SETTING_BYTES, /* With a unit, such as 1gb. */
    SETTING_OCTAL,
    SETTING_CHOICE,
    SETTING_TEXT, /* This kind and those below are stored as text. */
    SETTING_FILE_NAME,
    SETTING_HOST,
    SETTING_ADDRESSES, /* This kind and those below take several words. */
    SETTING_HOST_AND_PORT,
    SETTING_SAVE_POINTS,
    SETTING_OUTPUT_LIMITS,
    SETTING_PERCENTILES,
};

enum {
    SETTING_AT_START = 1,        /* CONFIG SET cannot change it. */
    SETTING_LENIENT = 2,         /* 1.0.0 ignored it, so a bad value must not stop the start. */
    SETTING_OF_REPLICA = 4,      /* But it keeps the server from becoming a replica, */
    SETTING_ONLY_INITIAL = 8,    /* as does any value but the initial one. */
    SETTING_MAY_BE_PERCENT = 16, /* Of machine_memory(). */
    SETTING_OF_TLS = 32,
};

struct setting {
    const char *name;
    enum setting_kind kind;
    size_t offset;
    const char *initial;
    unsigned flags;
    const char *help;
    int64_t min, max;
    const char *choices; /* Separated by ", ". The value is the place in this list. */
    const char *alias;
};

extern const struct setting config_settings[];
extern const size_t config_setting_count;

void config_init(struct config *config);
void config_copy(struct config *copy, const struct config *config);
void config_free(struct config *config);

/* By name or alias, in any letter case. NULL if there is none. */
const struct setting *config_find(struct slice name);

/* One that can have an output limit, or else CLIENT_ANY. */
enum client_type config_client_type(struct slice name);

/* On false the setting is unchanged, and the reason has been appended to `error`. */
bool config_set(struct config *config, const struct setting *setting, struct slice value,
                struct buffer *error);
/* Whether it could be a host's name or address, and can stand in INFO and in the file as it is. */
bool config_is_host(struct slice text);
/* Whether the settings go together. If not, the reason has been appended to `error`. */
bool config_check(const struct config *config, struct buffer *error);
/* The same before TLS is used: no setting of it may have been left out for a bad value. */
bool config_check_tls(const struct config *config, struct buffer *error);
/* Append the value as CONFIG GET gives it. */
void config_get(const struct config *config, const struct setting *setting, struct buffer *value);

#endif
