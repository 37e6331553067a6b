#include "server/offline/offline.h"

#include "core/base/hash.h"
#include "core/base/heap.h"
#include "core/base/mem.h"
#include "server/config/arguments.h"
#include "server/config/for_engine.h"
#include "server/config/foreign.h"
#include "server/persist/recovery/startup.h"
#include "server/system/clock.h"
#include "server/system/log.h"
#include "server/system/machine.h"
#include "server/system/signals.h"

#include <limits.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum { DEFAULT_MAXMEMORY = 32 << 20 };

/* Returns whether a setting bears on which files are loaded, or on how data is held or saved. */
static bool has_effect(const char *name)
{
    static const char *const names[] = {"aof-load-truncated", "appenddirname",  "appendfilename",
                                        "appendonly",         "compression",    "databases",
                                        "dbfilename",         "loglevel",       "maxmemory",
                                        "proto-max-bulk-len", "rdbcompression", "save"};
    static const char *const prefixes[] = {"hash-",  "hll-",    "list-", "set-",
                                           "spill-", "stream-", "zset-"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (strcmp(name, names[i]) == 0)
            return true;
    for (size_t i = 0; i < COUNT_OF(prefixes); i++)
        if (strncmp(name, prefixes[i], strlen(prefixes[i])) == 0)
            return true;
    return false;
}

static void report_ignored(const struct config_loader *loader)
{
    const struct config *config = loader->config;
    struct buffer names = {0};
    for (size_t i = 0; i < config_setting_count; i++)
        if (config->origins[i] != CONFIG_NOT_GIVEN && !has_effect(config_settings[i].name))
            buffer_printf(&names, " %s", config_settings[i].name);
    if (config->user_lines)
        buffer_printf(&names, " user");
    if (config->rename_lines)
        buffer_printf(&names, " rename-command");
    if (names.length > 0)
        log_write(LOG_NOTICE, "These settings have no effect, since no server is started:%.*s",
                  (int)names.length, names.data);
    if (loader->ignored.length > 0)
        log_write(LOG_NOTICE, FOREIGN_IGNORED_NOTE "%.*s", (int)loader->ignored.length,
                  loader->ignored.data);
    buffer_free(&names);
}

static void replace_text(char **setting, const char *text)
{
    mem_free(*setting);
    *setting = mem_copy(text, strlen(text));
}

static bool enter_directory(struct offline *offline, const char *path)
{
    char dir[PATH_MAX];
    struct stat status;
    if (!realpath(path, dir) || stat(dir, &status) != 0)
        return log_fatal("cannot use dir %s: %s", path, strerror(errno));
    if ((offline->is_snapshot_only = S_ISREG(status.st_mode))) {
        char *slash = strrchr(dir, '/');
        const char *suffix = strrchr(slash, '.');
        if (suffix && (!strcmp(suffix, ".aof") || !strcmp(suffix, ".manifest") ||
                       !strcmp(suffix, MANIFEST_SPILL_SUFFIX)))
            return log_fatal("%s is no snapshot. For an AOF, give the server's dir", path);
        replace_text(&offline->config.dbfilename, slash + 1);
        slash[slash == dir] = '\0';
    }
    replace_text(&offline->config.dir, dir);
    return chdir(dir) == 0 || log_fatal("cannot use dir %s: %s", path, strerror(errno));
}

bool offline_configure(struct offline *offline, const char *path, int argc, char **argv)
{
    struct config *config = &offline->config;
    struct config_loader loader = {.config = config};
    config_init(config);
    if (!config_load_arguments(&loader, argc, argv))
        return log_fatal("%s", loader.error.data);
    config_hide_passwords(argc, argv);
    log_set_level((enum log_level)config->loglevel);
    report_ignored(&loader);
    config_loader_free(&loader);
    return enter_directory(offline, path);
}

/* Stops the load if the disk takes no more spilled data, since memory would then grow with the
 * data. Reaching a `spill-max` that was given is no such failure. */
static void check_spilling(struct store *store)
{
    const char *obstacle = cold_stats(store->engine->keyspace.cold)->spill_obstacle;
    if (!obstacle || store->config->spill_max != INT64_MAX || store->engine->stopped)
        return;
    log_fatal("cannot spill to %s: %s. Give another --spill-dir", store->config->spill_dir,
              obstacle);
    store->engine->stopped = true;
}

static void show_progress(struct offline *offline)
{
    const struct loading *loading = &offline->store.loading;
    progress_note(&offline->progress, loading_loaded_bytes(loading), loading->total_bytes);
}

static void attend(struct store *store)
{
    check_spilling(store);
    show_progress(CONTAINER_OF(store, struct offline, store));
}

static bool start_engine(struct offline *offline, void (*add_commands)(struct command_table *table))
{
    static const struct host host = {clock_host_unix_ns, clock_host_steady_ms, log_write};
    uint64_t seed[3];
    int error = uv_loop_init(&offline->loop);
    if (error || (error = uv_random(NULL, NULL, seed, sizeof seed, 0, NULL)))
        return log_fatal("cannot start: %s", uv_strerror(error));
    hash_seed(seed);
    heap_setup(false, machine_memory());
    struct engine_settings settings = config_for_engine(&offline->config);
    engine_init(&offline->engine, &host, (int)offline->config.databases);
    add_commands(&offline->engine.commands);
    engine_configure(&offline->engine, &settings);
    return true;
}

static void plan_spilling(struct config *config, const char *scratch_dir)
{
    if (!*config->spill_dir && !scratch_dir) {
        log_write(LOG_NOTICE, "No temporary directory is writable, so all that is not in a spill "
                              "file is held in memory. To use less, give a --spill-dir");
        config->maxmemory = config->spill_max = 0;
        return;
    }
    if (config->maxmemory == CONFIG_AUTO)
        config->maxmemory = DEFAULT_MAXMEMORY;
    if (config->spill_max == CONFIG_AUTO && config->maxmemory > 0)
        config->spill_max = INT64_MAX;
    if (!*config->spill_dir)
        replace_text(&config->spill_dir, scratch_dir);
}

bool offline_load(struct offline *offline, const char *scratch_dir,
                  void (*add_commands)(struct command_table *table))
{
    struct config *config = &offline->config;
    config_copy(&offline->owner, config);
    config->appendonly = CONFIG_NO;
    plan_spilling(config, scratch_dir);
    offline->store = (struct store){&offline->loop,
                                    config,
                                    &offline->engine,
                                    .attend = attend,
                                    .owner = &offline->owner,
                                    .salvages = offline->salvages,
                                    .timeline.until = offline->until};
    offline->progress = progress_begin("Loading");

    signals_hold();
    bool loaded = start_engine(offline, add_commands) &&
                  (offline->is_snapshot_only ? startup_read_snapshot(&offline->store)
                                             : startup_read(&offline->store)) &&
                  !offline->engine.stopped;
    show_progress(offline);
    if (loaded && offline->store.loading.done_bytes == 0)
        return log_fatal("%s has no data: there is no %s, and no AOF to load as %s/%s.*. For an "
                         "AOF, give the server's dir, not a folder in it",
                         config->dir, config->dbfilename, config->appenddirname,
                         offline->store.aof.name);
    return loaded;
}
