#include "server/config/config.h"

#include "core/base/mem.h"
#include "core/base/number.h"
#include "proto/words.h"
#include "server/engine/password.h"

#include <assert.h>
#include <ctype.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>

#define FIELD(kind, field) SETTING_##kind, offsetof(struct config, field)
#define FIXED SETTING_AT_START
#define LENIENT SETTING_LENIENT
#define OF_REPLICA (SETTING_LENIENT | SETTING_OF_REPLICA)
#define ONE_WAY (OF_REPLICA | SETTING_ONLY_INITIAL)
#define YES_OR_NO .choices = "no, yes"

/* clang-format off */
const struct setting config_settings[] = {
    {"port", FIELD(INTEGER, port), "6379", FIXED, "TCP port; 0 for none", .max = 65535},
    {"bind", FIELD(ADDRESSES, bind), "127.0.0.1 -::1", FIXED,
     "addresses to listen on: * is all of IPv4, ::* all of IPv6, a leading - makes one optional"},
    {"unixsocket", FIELD(TEXT, unixsocket), "", FIXED, "path of a Unix socket to listen on"},
    {"unixsocketperm", FIELD(OCTAL, unixsocketperm), "0", FIXED,
     "its mode in octal; 0 leaves it to the umask", .max = 0777},
    {"tcp-backlog", FIELD(INTEGER, tcp_backlog), "511", FIXED,
     "connections that may wait to be accepted", .max = INT_MAX},
    {"tcp-keepalive", FIELD(INTEGER, tcp_keepalive), "300", 0,
     "seconds of silence before a new connection's peer is probed; 0 for never", .max = INT_MAX},
    {"timeout", FIELD(INTEGER, timeout), "0", 0,
     "seconds after which an idle client is closed; 0 for never", .max = INT_MAX},

    {"requirepass", FIELD(TEXT, requirepass), "", 0, "password that clients must give"},
    {"requirepass-file", FIELD(TEXT, requirepass_file), "", FIXED, "file that holds the password"},
    {"protected-mode", FIELD(CHOICE, protected_mode), "yes", 0,
     "without a password, serve local clients only", YES_OR_NO},

    {"maxclients", FIELD(INTEGER, maxclients), "10000", 0,
     "most connections at once", .min = 1, .max = UINT_MAX},
    {"maxmemory", FIELD(BYTES, maxmemory), "0", 0,
     "memory above which writes that need more are refused; 0 for no limit", .max = INT64_MAX},
    {"maxmemory-policy", FIELD(CHOICE, maxmemory_policy), "noeviction", 0,
     "nothing is ever evicted, so any other policy needs a maxmemory of 0",
     .choices = "noeviction, allkeys-lru, allkeys-lfu, allkeys-random, allkeys-lrm, volatile-lru, "
                "volatile-lfu, volatile-random, volatile-ttl, volatile-lrm"},
    {"disable-thp", FIELD(CHOICE, disable_thp), "no", FIXED,
     "do not ask the kernel for huge pages as the data grows", YES_OR_NO},
    {"proto-max-bulk-len", FIELD(BYTES, proto_max_bulk_len), "512mb", 0,
     "longest argument or string", .min = 1 << 20, .max = 1 << 30},
    {"client-query-buffer-limit", FIELD(BYTES, query_buffer_limit), "1gb", 0,
     "most input that a client may have waiting to run", .min = 1 << 20, .max = INT64_MAX},
    {"client-output-buffer-limit", FIELD(OUTPUT_LIMITS, output_limits_text),
     "normal 0 0 0 slave 256mb 64mb 60 pubsub 32mb 8mb 60", 0,
     "by type of client: unsent bytes at which it is closed at once, or after so many seconds"},

    {"daemonize", FIELD(CHOICE, daemonize), "no", FIXED, "run in the background", YES_OR_NO},
    {"pidfile", FIELD(TEXT, pidfile), "", FIXED, "file to keep the process id in"},
    {"logfile", FIELD(TEXT, logfile), "", FIXED, "file to log to, instead of standard output"},
    {"loglevel", FIELD(CHOICE, loglevel), "notice", 0,
     "least severe messages to log", .choices = "debug, verbose, notice, warning, nothing"},
    {"databases", FIELD(INTEGER, databases), "16", FIXED,
     "number of databases", .min = 1, .max = 65536},
    {"slowlog-log-slower-than", FIELD(INTEGER, slowlog_slower_than), "10000", 0,
     "microseconds from which a command enters SLOWLOG; -1 for never", .min = -1, .max = INT64_MAX,
     .alias = "commandlog-execution-slower-than"},
    {"slowlog-max-len", FIELD(INTEGER, slowlog_max_len), "128", 0,
     "entries that SLOWLOG keeps", .max = INT64_MAX, .alias = "commandlog-slow-execution-max-len"},

    {"dir", FIELD(TEXT, dir), ".", FIXED, "directory for the snapshot and the log"},
    {"dbfilename", FIELD(FILE_NAME, dbfilename), "dump.rdb", FIXED, "name of the snapshot"},
    {"save", FIELD(SAVE_POINTS, save), "3600 1 300 100 60 10000", 0,
     "pairs of seconds and changes after which to take a snapshot; \"\" for never"},
    {"rdbcompression", FIELD(CHOICE, rdbcompression), "yes", 0,
     "compress snapshots and DUMP payloads", YES_OR_NO},
    {"stop-writes-on-bgsave-error", FIELD(CHOICE, stop_writes_on_bgsave_error), "yes", 0,
     "refuse writes while snapshots fail", YES_OR_NO},
    {"appendonly", FIELD(CHOICE, appendonly), "no", 0, "log every write", YES_OR_NO},
    {"appendfsync", FIELD(CHOICE, appendfsync), "everysec", 0,
     "when the log is synced to disk", .choices = "everysec, always, no"},
    {"appenddirname", FIELD(FILE_NAME, appenddirname), "appendonlydir", FIXED,
     "name of the log's directory"},
    {"appendfilename", FIELD(FILE_NAME, appendfilename), "appendonly.aof", FIXED,
     "start of the names of the log's files"},
    {"aof-load-truncated", FIELD(CHOICE, aof_load_truncated), "yes", 0,
     "cut a torn tail off the log, rather than refuse to start", YES_OR_NO},
    {"auto-aof-rewrite-percentage", FIELD(INTEGER, rewrite_percentage), "100", 0,
     "growth at which the log is rewritten; 0 for never", .max = INT_MAX},
    {"auto-aof-rewrite-min-size", FIELD(BYTES, rewrite_min_size), "64mb", 0,
     "size below which it is not", .max = INT64_MAX},

    {"replicaof", FIELD(HOST_AND_PORT, replicaof), "", FIXED,
     "host and port of the primary to follow; REPLICAOF changes it", .alias = "slaveof"},
    {"masterauth", FIELD(TEXT, masterauth), "", OF_REPLICA, "its password", .alias = "primaryauth"},
    {"masteruser", FIELD(TEXT, masteruser), "", OF_REPLICA,
     "the user to log in as", .alias = "primaryuser"},
    {"replica-priority", FIELD(INTEGER, replica_priority), "100", OF_REPLICA,
     "Sentinel promotes the lowest, but never 0", .max = INT_MAX, .alias = "slave-priority"},
    {"replica-announce-ip", FIELD(HOST, replica_announce_ip), "", OF_REPLICA,
     "address at which others reach this replica", .alias = "slave-announce-ip"},
    {"replica-announce-port", FIELD(INTEGER, replica_announce_port), "0", OF_REPLICA,
     "that port, if it is not port", .max = 65535, .alias = "slave-announce-port"},
    {"replica-announced", FIELD(CHOICE, replica_announced), "yes", OF_REPLICA,
     "let Sentinel tell clients of this replica", YES_OR_NO},
    {"replica-serve-stale-data", FIELD(CHOICE, replica_serve_stale_data), "yes", OF_REPLICA,
     "serve reads while the primary is out of reach", YES_OR_NO, .alias = "slave-serve-stale-data"},
    {"replica-read-only", FIELD(CHOICE, replica_read_only), "yes", ONE_WAY,
     "a replica needs yes", YES_OR_NO, .alias = "slave-read-only"},
    {"replica-ignore-maxmemory", FIELD(CHOICE, replica_ignore_maxmemory), "yes", ONE_WAY,
     "a replica needs yes", YES_OR_NO, .alias = "slave-ignore-maxmemory"},
    {"replica-ignore-disk-write-errors", FIELD(CHOICE, replica_ignore_disk_errors), "no", ONE_WAY,
     "a replica needs no", YES_OR_NO},
    {"tls-replication", FIELD(CHOICE, tls_replication), "no", ONE_WAY,
     "a replica needs no", YES_OR_NO},
    {"repl-backlog-size", FIELD(BYTES, repl_backlog_size), "1mb", LENIENT,
     "how much of the stream is kept for replicas that come back", .min = 1, .max = INT64_MAX},
    {"repl-backlog-ttl", FIELD(INTEGER, repl_backlog_ttl), "3600", LENIENT,
     "seconds without a replica after which a primary drops that; 0 for never", .max = INT_MAX},
    {"repl-timeout", FIELD(INTEGER, repl_timeout), "60", LENIENT,
     "seconds of silence after which either side closes a link", .min = 1, .max = INT_MAX},
    {"repl-ping-replica-period", FIELD(INTEGER, repl_ping_period), "10", LENIENT,
     "seconds between a primary's PINGs", .min = 1, .max = INT_MAX,
     .alias = "repl-ping-slave-period"},
    {"min-replicas-to-write", FIELD(INTEGER, min_replicas), "0", 0,
     "good replicas without which writes are refused",
     .max = INT_MAX, .alias = "min-slaves-to-write"},
    {"min-replicas-max-lag", FIELD(INTEGER, min_replicas_max_lag), "10", LENIENT,
     "most seconds since a good one has acknowledged; 0 turns the check off",
     .max = INT_MAX, .alias = "min-slaves-max-lag"},
    {"shutdown-timeout", FIELD(INTEGER, shutdown_timeout), "10", LENIENT,
     "seconds that a shutdown waits for replicas to take the last writes", .max = INT_MAX},

    {"enable-scripts", FIELD(CHOICE, enable_scripts), "yes", FIXED, "run Lua scripts", YES_OR_NO},
    {"lua-max-memory", FIELD(BYTES, lua_max_memory), "256mb", 0,
     "most memory for Lua, apart from maxmemory", .min = 1 << 20, .max = (int64_t)64 << 30},
    {"busy-reply-threshold", FIELD(INTEGER, busy_reply_threshold), "5000", 0,
     "milliseconds after which a script lets other clients get -BUSY; 0 for never",
     .max = INT64_MAX, .alias = "lua-time-limit"},

    {"list-max-listpack-size", FIELD(INTEGER, list_max_listpack_size), "-2", 0,
     "most elements in one listpack of a list, or -1 to -5 for at most 4 to 64 KiB",
     .min = INT_MIN, .max = INT_MAX, .alias = "list-max-ziplist-size"},
    {"list-compression", FIELD(CHOICE, list_compression), "yes", 0,
     "pack the cold middle of long lists with zstd", YES_OR_NO},
    {"list-compress-depth", FIELD(INTEGER, list_compress_depth), "0", 0,
     "chunks that stay open at each end of a list; there is always one", .max = INT_MAX},
    {"list-spill-max", FIELD(BYTES, list_spill_max), "0", 0,
     "most disk for the middle of long lists as maxmemory comes near; 0 for none",
     .max = INT64_MAX},
    {"list-spill-dir", FIELD(TEXT, list_spill_dir), "", FIXED, "directory for that, if not dir"},
    {"hash-max-listpack-entries", FIELD(INTEGER, hash.count), "512", 0,
     "most fields of a hash that is one listpack",
     .max = INT64_MAX, .alias = "hash-max-ziplist-entries"},
    {"hash-max-listpack-value", FIELD(BYTES, hash.length), "64", 0,
     "its longest field or value", .max = INT64_MAX, .alias = "hash-max-ziplist-value"},
    {"set-max-listpack-entries", FIELD(INTEGER, set.count), "128", 0,
     "most members of a set that is one listpack", .max = INT64_MAX},
    {"set-max-listpack-value", FIELD(BYTES, set.length), "64", 0,
     "its longest member", .max = INT64_MAX},
    {"zset-max-listpack-entries", FIELD(INTEGER, zset.count), "128", 0,
     "most members of a sorted set that is one listpack",
     .max = INT64_MAX, .alias = "zset-max-ziplist-entries"},
    {"zset-max-listpack-value", FIELD(BYTES, zset.length), "64", 0,
     "its longest member", .max = INT64_MAX, .alias = "zset-max-ziplist-value"},
    {"stream-node-max-bytes", FIELD(BYTES, stream.bytes), "4096", 0,
     "size at which a stream starts a new listpack; 0 for any", .max = INT64_MAX},
    {"stream-node-max-entries", FIELD(INTEGER, stream.entries), "100", 0,
     "entries at which it does; 0 for any number", .max = INT64_MAX},
};
/* clang-format on */
const size_t config_setting_count = COUNT_OF(config_settings);
static_assert(COUNT_OF(config_settings) <= CONFIG_MOST_SETTINGS, "was_invalid is too short");

static bool is_text(const struct setting *setting)
{
    return setting->kind >= SETTING_TEXT;
}

static char **text_in(const struct config *config, const struct setting *setting)
{
    return (char **)((char *)config + setting->offset);
}

static int64_t *number_in(const struct config *config, const struct setting *setting)
{
    return (int64_t *)((char *)config + setting->offset);
}

void config_init(struct config *config)
{
    *config = (struct config){0};
    for (size_t i = 0; i < config_setting_count; i++)
        config_set(config, &config_settings[i], slice_of(config_settings[i].initial), NULL);
}

void config_copy(struct config *copy, const struct config *config)
{
    *copy = *config;
    copy->passwords = mem_copy(config->passwords, strlen(config->passwords));
    for (size_t i = 0; i < config_setting_count; i++) {
        if (is_text(&config_settings[i])) {
            char **text = text_in(copy, &config_settings[i]);
            *text = mem_copy(*text, strlen(*text));
        }
    }
}

void config_free(struct config *config)
{
    mem_free(config->passwords);
    for (size_t i = 0; i < config_setting_count; i++)
        if (is_text(&config_settings[i]))
            mem_free(*text_in(config, &config_settings[i]));
}

const struct setting *config_find(struct slice name)
{
    for (size_t i = 0; i < config_setting_count; i++) {
        const struct setting *setting = &config_settings[i];
        if (slice_is(name, setting->name) || (setting->alias && slice_is(name, setting->alias)))
            return setting;
    }
    return NULL;
}

static bool refuse(struct buffer *error, const char *reason)
{
    buffer_printf(error, "%s", reason);
    return false;
}

/* Empty past the last. */
static struct slice choice_at(const struct setting *setting, int64_t index)
{
    const char *at = setting->choices;
    for (; index > 0; index--) {
        at += strcspn(at, ",");
        at += strspn(at, ", ");
    }
    return (struct slice){at, strcspn(at, ",")};
}

static bool parse_choice(const struct setting *setting, struct slice value, int64_t *number,
                         struct buffer *error)
{
    struct slice choice;
    for (*number = 0; (choice = choice_at(setting, *number)).length > 0; ++*number)
        if (choice.length == value.length &&
            strncasecmp(choice.data, value.data, value.length) == 0)
            return true;
    if (slice_is(choice_at(setting, 0), "no"))
        return refuse(error, "argument must be 'yes' or 'no'");
    buffer_printf(error, "argument(s) must be one of the following: %s", setting->choices);
    return false;
}

/* Digits in this base, and gives what follows them. */
static bool parse_digits(struct slice *text, int base, int64_t *number)
{
    size_t at = 0;
    for (*number = 0; at < text->length && text->data[at] >= '0' && text->data[at] < '0' + base;
         at++)
        if (__builtin_mul_overflow(*number, base, number) ||
            __builtin_add_overflow(*number, text->data[at] - '0', number))
            return false;
    *text = (struct slice){text->data + at, text->length - at};
    return at > 0;
}

static bool parse_bytes(struct slice value, int64_t *number)
{
    static const struct {
        const char *name;
        int64_t bytes;
    } units[] = {{"", 1},        {"b", 1},        {"k", 1000},       {"kb", 1 << 10},
                 {"m", 1000000}, {"mb", 1 << 20}, {"g", 1000000000}, {"gb", 1 << 30}};
    if (!parse_digits(&value, 10, number))
        return false;
    for (size_t i = 0; i < COUNT_OF(units); i++)
        if (slice_is(value, units[i].name))
            return !__builtin_mul_overflow(*number, units[i].bytes, number);
    return false;
}

static bool parse_number(const struct setting *setting, struct slice value, int64_t *number,
                         struct buffer *error)
{
    if (setting->kind == SETTING_CHOICE)
        return parse_choice(setting, value, number, error);
    if (setting->kind == SETTING_BYTES && !parse_bytes(value, number))
        return refuse(error, "argument must be a memory value");
    if (setting->kind == SETTING_INTEGER && !number_parse_integer(value, number))
        return refuse(error, "argument couldn't be parsed into an integer");
    if (setting->kind == SETTING_OCTAL &&
        (!parse_digits(&value, 8, number) || value.length > 0 || *number > setting->max))
        return refuse(error, "argument must be an octal number up to 777");
    if (*number >= setting->min && *number <= setting->max)
        return true;
    buffer_printf(error, "argument must be between %" PRId64 " and %" PRId64 " inclusive",
                  setting->min, setting->max);
    return false;
}

/* Rewrite a list of words, in place, with one space between them, and check it. */
static bool tidy_list(const struct setting *setting, char *text, struct buffer *error)
{
    struct words line = {text, text + strlen(text)};
    size_t count = 0, length;
    char *end = text;
    bool valid = true;
    enum words_status status;
    for (; (status = words_next(&line, end + (count > 0), &length)) == WORDS_WORD; count++) {
        if (count > 0)
            *end++ = ' ';
        int64_t number;
        if (setting->kind == SETTING_SAVE_POINTS)
            valid &= decimal_parse(end, length, &number) && number >= (count % 2 == 0);
        else
            valid &= length > 0 && length < 256;
        end += length;
    }
    *end = '\0';
    valid &= status == WORDS_END;
    if (setting->kind == SETTING_SAVE_POINTS)
        return (valid && count % 2 == 0) || refuse(error, "Invalid save parameters");
    return (valid && count <= 16) || refuse(error, "argument must be up to 16 addresses");
}

enum client_type config_client_type(struct slice name)
{
    return slice_is(name, "normal")                               ? CLIENT_NORMAL
           : slice_is(name, "replica") || slice_is(name, "slave") ? CLIENT_REPLICA
           : slice_is(name, "pubsub")                             ? CLIENT_PUBSUB
                                                                  : CLIENT_ANY;
}

static struct slice take_word(const char **at)
{
    struct slice word = {*at, strcspn(*at, " ")};
    *at += word.length + strspn(*at + word.length, " ");
    return word;
}

/* The types that *text does not name keep their limits. It is replaced by one that names all. */
static bool set_output_limits(struct config *config, char **text, struct buffer *error)
{
    static const char *const names[] = {"normal", "slave", "pubsub"};
    struct output_limit limits[COUNT_OF(names)];
    memcpy(limits, config->output_limits, sizeof limits);
    for (const char *at = *text; *at;) {
        struct slice name = take_word(&at), hard = take_word(&at), soft = take_word(&at),
                     seconds = take_word(&at);
        enum client_type type = config_client_type(name);
        if (seconds.length == 0)
            return refuse(error, "Wrong number of arguments in buffer limit configuration.");
        if (type == CLIENT_ANY)
            return refuse(error, "Invalid client class specified in buffer limit configuration.");
        if (!parse_bytes(hard, &limits[type].hard) || !parse_bytes(soft, &limits[type].soft) ||
            !number_parse_integer(seconds, &limits[type].seconds) || limits[type].seconds < 0)
            return refuse(
                error,
                "Error in hard, soft or soft_seconds setting in buffer limit configuration.");
    }
    memcpy(config->output_limits, limits, sizeof limits);
    struct buffer all = {0};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        buffer_printf(&all, "%s %" PRId64 " %" PRId64 " %" PRId64 " ", names[i], limits[i].hard,
                      limits[i].soft, limits[i].seconds);
    mem_free(*text);
    *text = mem_copy(all.data, all.length - 1);
    buffer_free(&all);
    return true;
}

bool config_is_host(struct slice text)
{
    for (size_t i = 0; i < text.length; i++)
        if (!isalnum((unsigned char)text.data[i]) &&
            !(text.data[i] && strchr("-_.:%", text.data[i])))
            return false;
    return text.length < 256;
}

/* "no one" becomes "". */
static bool check_host_and_port(char *text, struct buffer *error)
{
    if (slice_is(slice_of(text), "no one"))
        *text = '\0';
    const char *rest = text;
    struct slice host = take_word(&rest);
    int64_t port;
    if (*text && !(number_parse_integer(slice_of(rest), &port) && port >= 0 && port <= 65535))
        return refuse(error, "Invalid master port");
    return !*text || (host.length > 0 && config_is_host(host)) ||
           refuse(error, "Invalid master host");
}

static bool check_text(const struct setting *setting, char *text, size_t length,
                       struct buffer *error)
{
    if (strlen(text) != length)
        return refuse(error, "argument must not hold a NUL byte");
    if (setting->kind == SETTING_TEXT || setting->kind == SETTING_OUTPUT_LIMITS)
        return true;
    if (setting->kind == SETTING_HOST)
        return config_is_host(slice_of(text)) || refuse(error, "argument must be a host");
    if (setting->kind == SETTING_HOST_AND_PORT)
        return check_host_and_port(text, error);
    if (setting->kind != SETTING_FILE_NAME)
        return tidy_list(setting, text, error);
    bool is_name = length > 0 && length <= 200 && !strchr(text, '/') && strcmp(text, ".") != 0 &&
                   strcmp(text, "..") != 0;
    return is_name || refuse(error, "argument must be a file name of up to 200 bytes, not a path");
}

bool config_set(struct config *config, const struct setting *setting, struct slice value,
                struct buffer *error)
{
    if (!is_text(setting)) {
        int64_t number = 0;
        if (!parse_number(setting, value, &number, error))
            return false;
        *number_in(config, setting) = number;
        config->was_invalid[setting - config_settings] = false;
        return true;
    }
    char *text = mem_copy(value.data, value.length);
    if (!check_text(setting, text, value.length, error) ||
        (setting->kind == SETTING_OUTPUT_LIMITS && !set_output_limits(config, &text, error))) {
        mem_free(text);
        return false;
    }
    mem_free(*text_in(config, setting));
    *text_in(config, setting) = text;
    config->was_invalid[setting - config_settings] = false;
    if (text == config->requirepass) {
        char digest[PASSWORD_DIGITS + 1];
        mem_free(config->passwords);
        config->passwords = mem_copy(password_digest(value, digest), *text ? PASSWORD_DIGITS : 0);
    }
    return true;
}

static bool check_for_replica(const struct config *config, struct buffer *error)
{
    for (size_t i = 0; i < config_setting_count; i++) {
        const struct setting *setting = &config_settings[i];
        if (setting->flags & SETTING_OF_REPLICA && config->was_invalid[i])
            buffer_printf(error, "a replica needs a valid %s", setting->name);
        else if (setting->flags & SETTING_ONLY_INITIAL &&
                 !slice_is(choice_at(setting, *number_in(config, setting)), setting->initial))
            buffer_printf(error, "a listpackd replica needs %s %s", setting->name,
                          setting->initial);
        else
            continue;
        return false;
    }
    return true;
}

bool config_check(const struct config *config, struct buffer *error)
{
    if (*config->replicaof && !check_for_replica(config, error))
        return false;
    if (config->list_spill_max > 0 && config->maxmemory == 0)
        return refuse(error, "list-spill-max needs a maxmemory, which says when to spill");
    if (config->maxmemory == 0 || config->maxmemory_policy == CONFIG_NO_EVICTION)
        return true;
    config_get(config, config_find(slice_of("maxmemory-policy")), error);
    buffer_printf(
        error, " is not supported with a maxmemory, since nothing is ever evicted; use noeviction");
    return false;
}

void config_get(const struct config *config, const struct setting *setting, struct buffer *value)
{
    if (is_text(setting)) {
        buffer_printf(value, "%s", *text_in(config, setting));
    } else if (setting->kind == SETTING_CHOICE) {
        struct slice choice = choice_at(setting, *number_in(config, setting));
        buffer_append(value, choice.data, choice.length);
    } else {
        buffer_printf(value, setting->kind == SETTING_OCTAL ? "%" PRIo64 : "%" PRId64,
                      *number_in(config, setting));
    }
}
