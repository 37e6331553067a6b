#include "server/persist/startup.h"

#include "server/persist/aside.h"
#include "server/persist/choice.h"
#include "server/persist/replay.h"
#include "server/persist/store.h"
#include "server/system/clock.h"
#include "server/system/log.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

enum { PATH_SIZE = 3 * FILES_NAME_SIZE };

/* Returns true also if the path cannot be examined, so that loading it reports the real error. */
static bool exists(const char *path)
{
    struct stat status;
    return lstat(path, &status) == 0 || (errno != ENOENT && errno != ENOTDIR);
}

static int64_t modified_ms(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 ? files_modified_ms(&status) : 0;
}

static const char *in_aof_dir(const struct store *store, const char *name, char path[PATH_SIZE])
{
    snprintf(path, PATH_SIZE, "%s/%s", store->config->appenddirname, name);
    return path;
}

static bool refuse_shared(const struct store *store, const char *name)
{
    return log_fatal("another server is already using %s in %s", name, store->config->dir);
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
    if (config_keeps_files(config) && !files_is_disk_full(error))
        return log_fatal("cannot write to dir %s: %s", config->dir, strerror(error));
    log_write(LOG_WARNING, "Cannot write to dir %s, so saving will fail: %s", config->dir,
              strerror(error));
    return true;
}

/* Finding the AOF */

static bool has_manifest(const struct store *store, const char *prefix)
{
    char path[PATH_SIZE];
    snprintf(path, sizeof path, "%s/%s.manifest", store->config->appenddirname, prefix);
    return exists(path);
}

/* Reads the manifest of the open AOF directory, if there is one. */
static bool read_manifest(struct store *store)
{
    struct aof_dir *dir = &store->aof.dir;
    char path[PATH_SIZE];
    if (!exists(in_aof_dir(store, dir->manifest_name, path)))
        return dir->last_base == 0 || aof_dir_was_interrupted(dir) ||
               log_fatal("%s is missing, but the AOF's other files are there; restore it, or move "
                         "them away",
                         path);
    size_t line;
    const char *error =
        manifest_read(&dir->manifest, store->config->appenddirname, dir->prefix, &line);
    char place[32] = "";
    if (line > 0)
        snprintf(place, sizeof place, "line %zu: ", line);
    return !error || log_fatal("cannot load %s: %s%s. Restore it, or to start without the AOF, "
                               "move %s/%s.* out of %s",
                               path, place, error, store->config->appenddirname, dir->prefix,
                               store->config->dir);
}

/* Opens and locks the AOF, and reads its manifest. Sets *is_in_use, and succeeds, if another server
 * has the lock. Creates nothing for a server that keeps no AOF. */
static bool open_aof(struct store *store, bool *is_in_use)
{
    bool is_needed = config_keeps_aof(store->config) || has_manifest(store, store->aof.name);
    int error = is_needed ? aof_open(store) : 0;
    *is_in_use = error == FILES_IN_USE;
    if (error && !*is_in_use && !files_is_disk_full(error))
        return log_fatal("cannot use the AOF in %s: %s", store->config->appenddirname,
                         files_explain(error));
    return !store->aof.dir.is_open || read_manifest(store);
}

/* Returns whether the AOF is another server's: one that is running, or one whose snapshot has not
 * merely been renamed to this server's. An AOF that is paired with `dbfilename` never is. */
static bool belongs_elsewhere(const struct store *store, bool is_in_use)
{
    struct pairing pairing = manifest_read_pairing(store->config->appenddirname, store->aof.name);
    uint64_t id = store->snapshots.id;
    if (strcmp(pairing.snapshot_name, store->config->dbfilename) == 0)
        return false;
    if (is_in_use)
        return *store->config->save;
    return pairing_is_recorded(&pairing) &&
           (id == PAIRING_NO_SNAPSHOT || !pairing_covers(&pairing, id) ||
            exists(pairing.snapshot_name));
}

/* Servers may share a directory and differ only in `dbfilename`. One that finds another's AOF under
 * `appendfilename` names its own after its snapshot, unless "appendonly yes" is written. */
static bool find_aof(struct store *store)
{
    const struct config *config = store->config;
    struct aof *aof = &store->aof;
    char own_name[FILES_NAME_SIZE];
    snprintf(own_name, sizeof own_name, "%s.aof", config->dbfilename);
    snprintf(aof->name, sizeof aof->name, "%s", config->appendfilename);
    bool is_in_use = false, is_taken = has_manifest(store, own_name);
    if (!is_taken && !open_aof(store, &is_in_use))
        return false;
    is_taken =
        is_taken || (config->appendonly != CONFIG_YES && belongs_elsewhere(store, is_in_use));
    if (is_taken) {
        aof_dir_close(&aof->dir);
        memcpy(aof->name, own_name, sizeof own_name);
        log_write(LOG_NOTICE, "The AOF that belongs with %s is named %s", config->dbfilename,
                  own_name);
        if (!open_aof(store, &is_in_use))
            return false;
    }
    return !is_in_use || !config_keeps_files(config) || refuse_shared(store, config->appenddirname);
}

/* Refuses to start without the AOF `prefix` if it continues this server's snapshot, as after a
 * change of `appendfilename` or `dbfilename`. */
static bool check_other_aof(const struct store *store, const char *prefix)
{
    const struct config *config = store->config;
    struct pairing pairing = manifest_read_pairing(store->config->appenddirname, prefix);
    uint64_t id = store->snapshots.id;
    bool is_paired = strcmp(pairing.snapshot_name, config->dbfilename) == 0 ||
                     (id > PAIRING_UNREADABLE_SNAPSHOT && pairing_covers(&pairing, id));
    if (!pairing_is_recorded(&pairing) || pairing.is_outdated ||
        aof_dir_is_in_use(store->dir, config->appenddirname, prefix))
        return true;
    if (is_paired)
        return log_fatal(
            "%s/%s.* may have newer data than %s. To start from it, set appendfilename to %s and "
            "dbfilename to %s. To start without it, move it out of %s",
            config->appenddirname, prefix, config->dbfilename, prefix, pairing.snapshot_name,
            config->dir);
    if (id == PAIRING_NO_SNAPSHOT)
        log_write(LOG_WARNING,
                  "Starting empty. %s/%s.* is not loaded, since it belongs with dbfilename %s",
                  config->appenddirname, prefix, pairing.snapshot_name);
    return true;
}

static bool check_other_aofs(const struct store *store)
{
    DIR *listing = opendir(store->config->appenddirname);
    bool ok = true;
    for (const struct dirent *entry; ok && listing && (entry = readdir(listing));) {
        char prefix[FILES_NAME_SIZE], temporary[FILES_NAME_SIZE];
        snprintf(prefix, sizeof prefix, "%s", entry->d_name);
        char *suffix = strrchr(prefix, '.');
        if (!suffix || strcmp(suffix, ".manifest") != 0)
            continue;
        *suffix = '\0';
        files_temporary("", temporary);
        if (strcmp(prefix, store->aof.name) != 0 &&
            strncmp(prefix, temporary, strlen(temporary)) != 0)
            ok = check_other_aof(store, prefix);
    }
    if (listing)
        closedir(listing);
    return ok;
}

/* Loading */

static bool load_snapshot(struct store *store)
{
    const char *name = store->config->dbfilename;
    return check_other_aofs(store) &&
           (!exists(name) || replay_file(store, store->dir, name, REPLAY_SNAPSHOT));
}

static bool load_manifest_files(struct store *store)
{
    const struct manifest *manifest = &store->aof.dir.manifest;
    char path[PATH_SIZE];
    store->loading.total_bytes = aof_dir_size(&store->aof.dir, false);
    /* Only the last non-empty file can have been cut short by a crash. */
    size_t last = manifest->count - 1;
    for (struct stat status; last > 0; last--)
        if (stat(in_aof_dir(store, manifest->files[last].name, path), &status) ||
            status.st_size > 0)
            break;
    for (size_t i = 0; i < manifest->count; i++) {
        bool may_be_torn = i == last && (!manifest->files[i].is_base || manifest->count == 1);
        if (!replay_file(store, store->aof.dir.fd, in_aof_dir(store, manifest->files[i].name, path),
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
    char files[PATH_SIZE]; /* Its files as a pattern, for messages. */
    struct aof_facts facts;
    const struct snapshot_facts *snapshot; /* The one beside it. */
};

static bool refuse_to_choose(const struct store *store, const char *one, const char *other)
{
    return log_fatal("%s and %s do not belong together, and either may have the data that you "
                     "want. To start from one, move the other out of %s",
                     one, other, store->config->dir);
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
    if (!(found->is_single_file ? replay_file(store, store->dir, store->aof.name, REPLAY_LAST_AOF)
                                : load_manifest_files(store)))
        return false;
    /* Only loading shows how much of the AOF is whole, and that its end is all that is missing. */
    if (aof_dir_size(&store->aof.dir, false) <
        pairing_size_needed(&found->facts.pairing, snapshots->id)) {
        loading_drop_data(store);
        spill_free(&store->spill); /* Its file belongs to the AOF. */
        spill_init(store);
        store->loading.done_bytes = store->loading.total_bytes = 0;
        return pass_over_aof(store, found);
    }
    if (!choice_trusts_pairing(&found->facts, found->snapshot) &&
        snapshots->id != PAIRING_NO_SNAPSHOT) {
        snapshots->is_passed_over = true;
        aside_snapshot(store, false);
        snapshots->data_was_replaced = true;
    } else if (found->facts.pairing.is_outdated && snapshots->id == PAIRING_NO_SNAPSHOT) {
        log_write(LOG_WARNING, "Loaded the AOF. A %s that had newer data is no longer there",
                  config->dbfilename);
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

static bool load_newest(struct store *store, const struct snapshot_facts *snapshot)
{
    const struct config *config = store->config;
    const struct aof_dir *dir = &store->aof.dir;
    const char *name = store->aof.name;
    struct found_aof found = {.is_single_file = dir->manifest.count == 0, .snapshot = snapshot};
    char path[PATH_SIZE];
    int64_t single_ms = modified_ms(name);
    if (found.is_single_file && (!exists(name) || has_manifest(store, name)))
        return load_snapshot(store);
    if (found.is_single_file) {
        snprintf(found.files, sizeof found.files, "%s", name);
        found.facts.modified_ms = single_ms;
    } else {
        snprintf(found.files, sizeof found.files, "%s/%s.*", config->appenddirname, name);
        found.facts = (struct aof_facts){dir->manifest.pairing,
                                         aof_dir_size(dir, false),
                                         aof_dir_size(dir, true),
                                         aof_dir_modified_ms(dir),
                                         modified_ms(in_aof_dir(store, dir->manifest_name, path)),
                                         aof_dir_examine_base(dir)};
    }
    /* That another server's snapshot is newer than the AOF says nothing about this one's. */
    if (found.facts.pairing.is_outdated &&
        strcmp(found.facts.pairing.snapshot_name, config->dbfilename) != 0)
        found.facts.pairing = (struct pairing){0};
    if (choice_is_plainly_later(single_ms, found.facts.modified_ms))
        return refuse_to_choose(store, name, found.files);
    switch (choice_make(&found.facts, snapshot, config)) {
    case CHOICE_AOF: return load_aof(store, &found);
    case CHOICE_SNAPSHOT: return pass_over_aof(store, &found);
    case CHOICE_IN_DOUBT: break;
    }
    return refuse_to_choose(store, config->dbfilename, found.files);
}

static bool start_aof(struct store *store)
{
    int error = aof_start(store);
    if (error && error != ECANCELED)
        log_fatal("cannot write the AOF in %s: %s", store->config->appenddirname,
                  files_explain(error));
    return !error;
}

static bool load_files(struct store *store)
{
    const struct config *config = store->config;
    struct snapshot_facts snapshot = pairing_examine(store->dir, config->dbfilename);
    store->snapshots.id = snapshot.id;
    if (find_aof(store) && load_newest(store, &snapshot) &&
        (!config_keeps_aof(config) || start_aof(store)))
        return true;
    if (store->aof.dir.is_open)
        rmdir(config->appenddirname); /* Succeeds only if the directory is empty. */
    return false;
}

bool startup_load(struct store *store)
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
    if (*config->save && !files_lock(store->dir, config->dbfilename))
        return refuse_shared(store, config->dbfilename);
    /* Report at once if spilling that was asked for cannot work. */
    bool asks_to_spill =
        config->spill_max > 0 || (*config->spill_dir && config_spill_max(config) > 0);
    int error = asks_to_spill ? spill_probe(store) : 0;
    if (error)
        return log_fatal("cannot spill to %s: %s",
                         *config->spill_dir ? config->spill_dir : config->dir, strerror(error));
    if (!check_writable(store) || !load_files(store))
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
