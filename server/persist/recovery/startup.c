#include "server/persist/recovery/startup.h"

#include "server/persist/aside.h"
#include "server/persist/losses.h"
#include "server/persist/recovery/choice.h"
#include "server/persist/recovery/discovery.h"
#include "server/persist/recovery/remedy.h"
#include "server/persist/recovery/replay.h"
#include "server/persist/recovery/salvage.h"
#include "server/persist/store.h"
#include "server/system/clock.h"
#include "server/system/log.h"
#include "server/system/signals.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

static int64_t modified_ms(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 ? files_modified_ms(&status) : 0;
}

static bool check_writable(struct store *store)
{
    const struct config *config = store->config;
    char name[FILES_NAME_SIZE];
    snprintf(name, sizeof name, "temp-probe-%d", getpid());
    int file, error = files_create(store->dir, name, &file);
    if (!error) {
        close(file);
        unlinkat(store->dir, name, 0);
        return true;
    }
    /* A full disk is not fatal: space may be freed, and the data should be readable until then. */
    if (config_keeps_files(config) && !files_is_disk_full(error)) {
        log_fatal("cannot write to dir %s: %s", config->dir, strerror(error));
        return remedy_access(store, ".", error);
    }
    log_write(LOG_WARNING, "Cannot write to dir %s, so saving will fail: %s", config->dir,
              strerror(error));
    return true;
}

static bool load_file(struct store *store, int dir, const char *path, enum replay_kind kind)
{
    if (store->salvages)
        return salvage_file(store, dir, path, kind);
    if (replay_file(store, dir, path, kind))
        return true;
    if (store->engine->stopped || signals_stop_is_pending() || store->loading.failure_is_not_damage)
        return false;
    return discovery_is_denied(path) ? remedy_access(store, ".", EACCES)
                                     : remedy_salvage(store, kind == REPLAY_SNAPSHOT ? path : NULL);
}

static bool load_snapshot(struct store *store)
{
    const char *name = store->config->dbfilename;
    return discovery_check_other_aofs(store) &&
           (!discovery_exists(name) || load_file(store, store->dir, name, REPLAY_SNAPSHOT));
}

static bool load_manifest_files(struct store *store)
{
    const struct manifest *manifest = &store->aof.dir.manifest;
    char path[DISCOVERY_PATH_SIZE];
    store->loading.total_bytes = aof_dir_size(&store->aof.dir, false);
    /* Only the last non-empty file can have been cut short by a crash. */
    size_t last = manifest->count - 1;
    for (struct stat status; last > 0; last--)
        if (stat(discovery_aof_path(store, manifest->files[last].name, path), &status) ||
            status.st_size > 0)
            break;
    for (size_t i = 0; i < manifest->count && !store->timeline.is_reached; i++) {
        bool may_be_torn = i == last && (!manifest->files[i].is_base || manifest->count == 1);
        if (!load_file(store, store->aof.dir.fd,
                       discovery_aof_path(store, manifest->files[i].name, path),
                       may_be_torn ? REPLAY_LAST_AOF : REPLAY_AOF))
            return false;
        if (i == 0)
            spill_base_end_claims(store);
    }
    spill_base_end_load(store);
    return true;
}

/* An AOF that exists: the files in a manifest, or else a single file from before Redis 7. */
struct found_aof {
    bool is_single_file;
    char files[DISCOVERY_PATH_SIZE]; /* Its files as a pattern, for messages. */
    struct aof_facts facts;
    const struct snapshot_facts *snapshot; /* The one beside it. */
};

/* `rival` is the snapshot or a single-file AOF. */
static bool refuse_to_choose(const struct store *store, const char *rival,
                             const struct found_aof *found)
{
    log_fatal("%s and %s do not belong together, and either may have the data that you want", rival,
              found->files);
    if (found->facts.pairing.is_outdated)
        log_fatal("without %s, that AOF is loaded only with --appendonly yes", rival);
    remedy_set_aside(store, (struct data_files){rival});
    return remedy_set_aside(store, (struct data_files){store->aof.name, !found->is_single_file});
}

static bool pass_over_aof(struct store *store, const struct found_aof *found)
{
    const char *name = store->config->dbfilename;
    if (found->snapshot->id == PAIRING_NO_SNAPSHOT)
        log_write(
            LOG_WARNING,
            "Not loading %s: the AOF is off, and its data is older than a %s that is now gone",
            found->files, name);
    else
        log_write(LOG_WARNING, "Not loading %s: its data is no newer than that of %s", found->files,
                  name);
    if (!load_snapshot(store))
        return false;
    if (store->is_read_only)
        return true;
    if (config_keeps_aof(store->config)) {
        manifest_free(&store->aof.dir.manifest);
    } else {
        snapshots_pair(store, found->snapshot);
        aof_dir_close(&store->aof.dir);
    }
    return true;
}

static bool load_aof(struct store *store, const struct found_aof *found)
{
    const struct config *config = store->config;
    struct snapshots *snapshots = &store->snapshots;
    if (!(found->is_single_file ? load_file(store, store->dir, store->aof.name, REPLAY_LAST_AOF)
                                : load_manifest_files(store)))
        return false;
    /* Only loading shows how much of the AOF is whole, and that its end is all that is missing. */
    uint64_t size = aof_dir_size(&store->aof.dir, false);
    if (!store->timeline.is_reached &&
        size - MIN(size, store->loading.left_out_bytes) <
            pairing_size_needed(&found->facts.pairing, snapshots->id)) {
        if (store->losses > 0)
            losses_report(store,
                          "all of %s, with any writes that came after %s, because that "
                          "snapshot has writes that the AOF has lost. To salvage the AOF instead, "
                          "move the snapshot out of %s",
                          found->files, config->dbfilename, config->dir);
        loading_drop_data(store);
        spill_free(&store->spill); /* Its file belongs to the AOF. */
        spill_init(store);
        store->loading.done_bytes = store->loading.total_bytes = 0;
        store->loading.spill_number = store->loading.spilled_bytes = 0;
        return pass_over_aof(store, found);
    }
    if (found->facts.pairing.is_outdated && snapshots->id == PAIRING_NO_SNAPSHOT)
        log_write(LOG_WARNING, "Loaded the AOF. A %s that had newer data is no longer there",
                  config->dbfilename);
    if (store->is_read_only) {
        log_write(LOG_NOTICE, "Loaded %s", found->files);
        store->loading.is_from_aof = true;
        return true;
    }
    if (!choice_trusts_pairing(&found->facts, found->snapshot) &&
        snapshots->id != PAIRING_NO_SNAPSHOT) {
        snapshots->is_passed_over = true;
        aside_snapshot(store, false);
        snapshots->data_was_replaced = true;
    }
    if (!config_keeps_aof(config)) {
        log_write(LOG_WARNING,
                  "Loaded %s although the AOF is off, because no snapshot is newer. Every start "
                  "will load it until a snapshot is saved or you move it out of %s",
                  found->files, config->dir);
        snapshots->scheduled = *config->save;
    }
    snapshots_pair(store, NULL);
    if (!config_keeps_files(config)) {
        snapshots->released_aof_size = aof_dir_size(&store->aof.dir, false);
        aof_dir_close(&store->aof.dir);
    }
    return true;
}

/* The pairing was lost with the manifest. A salvage must not refuse, so it goes by the times. */
static bool load_without_pairing(struct store *store, const struct found_aof *found)
{
    const char *name = store->config->dbfilename;
    if (found->facts.modified_ms < found->snapshot->created_ms) {
        losses_report(store, "all of %s (%s seems newer, and is used instead)", found->files, name);
        return load_snapshot(store);
    }
    if (found->snapshot->id != PAIRING_NO_SNAPSHOT)
        losses_report(store, "all of %s (the AOF seems no older, and is used instead)", name);
    return load_aof(store, found);
}

static bool load_newest(struct store *store, const struct config *config,
                        const struct snapshot_facts *snapshot)
{
    const struct aof_dir *dir = &store->aof.dir;
    const char *name = store->aof.name;
    struct found_aof found = {.is_single_file = dir->manifest.count == 0, .snapshot = snapshot};
    char path[DISCOVERY_PATH_SIZE];
    int64_t single_ms = modified_ms(name);
    if (found.is_single_file && (!discovery_exists(name) || discovery_has_manifest(store, name)))
        return load_snapshot(store);
    if (found.is_single_file) {
        snprintf(found.files, sizeof found.files, "%s", name);
        found.facts.modified_ms = single_ms;
    } else {
        snprintf(found.files, sizeof found.files, "%s/%s.*", config->appenddirname, name);
        found.facts =
            (struct aof_facts){dir->manifest.pairing,
                               aof_dir_size(dir, false),
                               aof_dir_size(dir, true),
                               aof_dir_modified_ms(dir),
                               modified_ms(discovery_aof_path(store, dir->manifest_name, path)),
                               aof_dir_examine_base(dir)};
    }
    /* That another server's snapshot is newer than the AOF says nothing about this one's. */
    if (found.facts.pairing.is_outdated &&
        strcmp(found.facts.pairing.snapshot_name, config->dbfilename) != 0)
        found.facts.pairing = (struct pairing){0};
    if (choice_is_plainly_later(single_ms, found.facts.modified_ms))
        return refuse_to_choose(store, name, &found);
    if (dir->is_manifest_rebuilt)
        return load_without_pairing(store, &found);
    switch (choice_make(&found.facts, snapshot, config)) {
    case CHOICE_AOF: return load_aof(store, &found);
    case CHOICE_SNAPSHOT: return pass_over_aof(store, &found);
    case CHOICE_IN_DOUBT: break;
    }
    return refuse_to_choose(store, config->dbfilename, &found);
}

static bool start_aof(struct store *store)
{
    int error = aof_start(store);
    if (error && error != ECANCELED) {
        log_fatal("cannot write the AOF in %s: %s", store->config->appenddirname,
                  files_explain(error));
        remedy_access(store, ".", error);
    }
    return !error;
}

/* Loads the files that a server with the settings `config` starts from. */
static bool find_and_load(struct store *store, const struct config *config)
{
    struct snapshot_facts snapshot = pairing_examine(store->dir, config->dbfilename);
    store->snapshots.id = snapshot.id;
    return discovery_find_aof(store, config) && load_newest(store, config, &snapshot);
}

static bool load_files(struct store *store)
{
    const struct config *config = store->config;
    if (find_and_load(store, config) && (!config_keeps_aof(config) || start_aof(store)))
        return true;
    if (store->aof.dir.is_open)
        rmdir(config->appenddirname); /* Succeeds only if the directory is empty. */
    return false;
}

static bool open_store(struct store *store)
{
    const struct config *config = store->config;
    store->aof.state = &store->engine->storage;
    loading_begin(store, 0);
    store->snapshots.saved_ms = clock_ms();
    store->aof.file = -1;
    spill_init(store);
    store->aof.last_rewrite_seconds = store->snapshots.last_seconds = -1;
    if ((store->dir = open(".", O_RDONLY | O_DIRECTORY | O_CLOEXEC)) < 0)
        return log_fatal("cannot use dir %s: %s", config->dir, strerror(errno));
    return true;
}

/* Reports at once if spilling that was asked for cannot work. */
static bool check_spilling(struct store *store)
{
    const struct config *config = store->config;
    bool asks_to_spill =
        config->spill_max > 0 || (*config->spill_dir && config_spill_max(config) > 0);
    int error = asks_to_spill ? spill_probe(store) : 0;
    if (!error)
        return true;
    log_fatal("cannot spill to %s: %s", *config->spill_dir ? config->spill_dir : config->dir,
              strerror(error));
    return remedy_access(store, spill_directory(store), error);
}

bool startup_read(struct store *store)
{
    store->is_read_only = true;
    if (!open_store(store))
        return false;
    if (!files_lock_all(store->dir))
        return log_fatal("a running server is using %s; stop it first", store->config->dir);
    return check_spilling(store) && find_and_load(store, store->owner);
}

bool startup_read_snapshot(struct store *store)
{
    store->is_read_only = true;
    return open_store(store) && check_spilling(store) &&
           load_file(store, store->dir, store->config->dbfilename, REPLAY_SNAPSHOT);
}

bool startup_load(struct store *store)
{
    const struct config *config = store->config;
    if (!open_store(store))
        return false;
    if (*config->save && !files_lock(store->dir, config->dbfilename))
        return discovery_refuse_shared(store, config->dbfilename);
    if (!check_spilling(store) || !check_writable(store) || !load_files(store))
        return false;

    engine_set_loading(store->engine, false);
    store->snapshots.changes_saved = store->engine->changes;
    store->snapshots.saved_ms = clock_ms();
    size_t keys = keyspace_count(&store->engine->keyspace);
    if (keys > 0)
        log_write(LOG_NOTICE, "Loaded %zu keys in %.3f seconds", keys,
                  (double)(clock_ms() - store->loading.started_ms) / 1000);
    return true;
}
