/* The server's settings, and the functions that parse, check and format their values. One table, in
 * settings.c, describes them for the configuration file, the flags, --help and CONFIG. */
#ifndef SERVER_CONFIG_CONFIG_H
#define SERVER_CONFIG_CONFIG_H

#include "core/stream/stream.h"
#include "core/types/map.h"
#include "proto/buffer.h"
#include "server/base/texts.h"

#define CONFIG_DEFAULT_SAVE "3600 1 300 100 60 10000"

enum { CONFIG_MOST_SETTINGS = 160 }; /* The maximum number of rows in config_settings. */
/* Values of maxmemory-policy, in the order of the setting's `choices` in settings.c. Those between
 * these two are allkeys-*. */
enum { CONFIG_NO_EVICTION, CONFIG_FIRST_VOLATILE_POLICY = 5 };
/* The values of a setting that is yes or no, and the value "auto" of a SETTING_MAY_BE_AUTO. */
enum { CONFIG_NO, CONFIG_YES, CONFIG_AUTO = -1 };
/* The values of appendfsync, in the order of the setting's `choices` in settings.c. */
enum config_fsync { CONFIG_FSYNC_EVERYSEC, CONFIG_FSYNC_ALWAYS, CONFIG_FSYNC_NO };

/* The values of protected-mode (yes, private and no), in the order of the setting's `choices` in
 * settings.c. Each serves more clients than the one before. */
enum { CONFIG_SERVES_LOCAL, CONFIG_SERVES_PRIVATE, CONFIG_SERVES_ALL };

/* The values of supervised, in the order of the setting's `choices` in settings.c. */
enum {
    CONFIG_SUPERVISED_NO,
    CONFIG_SUPERVISED_SYSTEMD,
    CONFIG_SUPERVISED_AUTO,
    CONFIG_SUPERVISED_UPSTART
};
/* The values of tls-auth-clients (yes, no and optional), in the order of the setting's `choices` in
 * settings.c. */
enum { CONFIG_CERTIFICATE_REQUIRED, CONFIG_CERTIFICATE_NOT_REQUESTED, CONFIG_CERTIFICATE_OPTIONAL };

/* The client classes of client-output-buffer-limit, CLIENT LIST and CLIENT KILL. CLIENT_ANY is not
 * a class: in a filter it matches every client. */
enum client_type { CLIENT_NORMAL, CLIENT_REPLICA, CLIENT_PUBSUB, CLIENT_PRIMARY, CLIENT_ANY };

/* The limit on a client's unsent output. The client is disconnected as soon as it exceeds `hard`
 * bytes, or once it has exceeded `soft` bytes for more than `seconds` without a break. A size of 0
 * means no limit. */
struct output_limit {
    int64_t hard, soft, seconds;
};

/* Where a directive was given, relative to the configuration file that CONFIG REWRITE replaces.
 * Standard input counts as flags. */
enum config_origin {
    CONFIG_NOT_GIVEN,
    CONFIG_EARLIER_FLAG,
    CONFIG_EARLIER_FILE, /* In another file that the command line loads first. */
    CONFIG_IN_FILE,
    CONFIG_INCLUDED, /* In a file that the configuration file includes. */
    /* The remaining origins override the configuration file. */
    CONFIG_LATER_FILE, /* In the file of an --include flag. */
    CONFIG_LATER_FLAG,
    CONFIG_IN_ENVIRONMENT,
};

static inline bool config_is_flag(enum config_origin origin)
{
    return origin == CONFIG_EARLIER_FLAG || origin == CONFIG_LATER_FLAG;
}

/* A `user` or `rename-command` directive, saved for later because it can be checked only once the
 * command table exists. */
struct deferred_directive {
    struct deferred_directive *next;
    struct buffer place; /* The file, line and directive, as the prefix of an error message. */
    struct texts words;  /* The directive's arguments. */
    enum config_origin origin;
};

/* The current value of every setting. Numbers, yes/no settings and choices are all int64_t. The
 * struct owns its strings, which are never NULL. */
struct config {
    char *bind, *unixsocket;
    int64_t port, unixsocketperm, tcp_backlog, tcp_keepalive, timeout;
    char *requirepass, *requirepass_file;
    char *aclfile;
    int64_t acl_all_channels, acllog_max_len;
    /* Linked lists in the order of loading. Both are NULL in a copy made by config_copy(). */
    struct deferred_directive *user_lines, *rename_lines;
    int64_t protected_mode;
    int64_t maxclients, maxmemory, maxmemory_policy, proto_max_bulk_len, query_buffer_limit;
    char *output_limits_text;
    struct output_limit output_limits[CLIENT_ANY];
    char *pidfile, *logfile, *syslog_ident, *shutdown_on_sigterm, *shutdown_on_sigint;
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
    int64_t min_replicas, min_replicas_max_lag, sync_replication;
    /* Where each setting was last given at startup, indexed like config_settings. The entry of
     * requirepass also covers requirepass-file, since the later of the two takes effect. */
    enum config_origin origins[CONFIG_MOST_SETTINGS];
    /* Which settings config_set() has set since config_mark_saved(), even to the same value. */
    bool is_unsaved[CONFIG_MOST_SETTINGS];
    bool password_is_flag; /* A flag gave requirepass or requirepass-file. */
    bool has_other_files;  /* The command line has an earlier file or an --include flag. */
};

/* How a setting's value is parsed and stored. The order matters, as noted below. */
enum setting_kind {
    SETTING_INTEGER,
    SETTING_BYTES, /* A size with an optional unit, such as 1gb. */
    SETTING_OCTAL,
    SETTING_CHOICE,
    SETTING_TEXT, /* This kind and all later ones are stored as strings. */
    SETTING_FILE_NAME,
    SETTING_HOST,
    SETTING_TLS_VERSIONS,
    SETTING_ADDRESSES, /* This kind and all later ones accept several words. */
    SETTING_HOST_AND_PORT,
    SETTING_SAVE_POINTS,
    SETTING_OUTPUT_LIMITS,
    SETTING_PERCENTILES,
    SETTING_SHUTDOWN_OPTIONS,
};

/* The flags of a setting. */
enum {
    /* The setting can be given only at startup. CONFIG SET cannot change it. */
    SETTING_AT_START = 1,
    /* A choice for replicas, of which only the default is implemented. Another value is accepted,
     * since refusing it would keep a failover from demoting the server. */
    SETTING_ACTS_AS_DEFAULT = 2,
    /* The value may be a percentage of machine_memory(), such as 40%. */
    SETTING_MAY_BE_PERCENT = 4,
    /* A TLS setting. CONFIG SET of it reads the certificates and keys again. */
    SETTING_OF_TLS = 8,
    /* The value may be "auto", which leaves the choice to the server: see automatic.h. */
    SETTING_MAY_BE_AUTO = 16,
};

/* One row of the table of settings. */
struct setting {
    const char *name;
    enum setting_kind kind;
    size_t offset;       /* The offset of the value's field in struct config. */
    const char *initial; /* The default, written as in a configuration file. */
    unsigned flags;
    const char *help; /* The description that --help prints. */
    int64_t min, max; /* The inclusive range of a numeric setting. */
    /* For SETTING_CHOICE: the allowed words, separated by ", ". The stored value is an index into
     * this list. */
    const char *choices;
    const char *alias; /* A second name, or NULL. */
};

extern const struct setting config_settings[];
extern const size_t config_setting_count;

/* Sets every setting to its default. Release the result with config_free(). */
void config_init(struct config *config);
/* Initializes `copy` with the values of `config`, duplicating the strings. The `user` and
 * `rename-command` lines are not copied. */
void config_copy(struct config *copy, const struct config *config);
void config_free(struct config *config);

/* Finds a setting by its name or alias, ignoring case. Returns NULL if there is none. */
const struct setting *config_find(struct slice name);

/* Returns the index in config_settings of the setting called `name`, which must exist. */
size_t config_index_of(const char *name);
/* Returns where the setting called `name`, which must exist, was last given at startup. */
enum config_origin config_origin_of(const struct config *config, const char *name);
/* Clears `is_unsaved` for every setting. */
void config_mark_saved(struct config *config);

/* Parses the name of a client class that can have an output limit: normal, replica (or slave) or
 * pubsub. Returns CLIENT_ANY for any other name. */
enum client_type config_client_type(struct slice name);

/* Parses `value` and stores it in the setting. If the value is invalid, leaves the setting
 * unchanged, appends the reason to `error` and returns false. */
bool config_set(struct config *config, const struct setting *setting, struct slice value,
                struct buffer *error);
/* Returns whether `text` could be a host name or an IP address. Such text is safe to write without
 * quoting in INFO and in the configuration file. Empty text is accepted. */
bool config_is_host(struct slice text);
/* Returns whether the setting has SETTING_ACTS_AS_DEFAULT, and another value than its default. */
bool config_has_no_effect(const struct config *config, const struct setting *setting);
/* Returns whether the settings are consistent with each other. If not, appends the reason to
 * `error`. */
bool config_check(const struct config *config, struct buffer *error);
/* Appends the setting's value to `value`, as it would be written in a file, without quotes. */
void config_get(const struct config *config, const struct setting *setting, struct buffer *value);

#endif
