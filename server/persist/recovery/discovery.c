#include "server/persist/recovery/discovery.h"

#include "server/persist/recovery/lost_manifest.h"
#include "server/persist/recovery/remedy.h"
#include "server/persist/store.h"
#include "server/system/log.h"

#include <dirent.h>
#include <sys/stat.h>
#include <unistd.h>

bool discovery_exists(const char *path)
{
    struct stat status;
    return lstat(path, &status) == 0 || (errno != ENOENT && errno != ENOTDIR);
}

bool discovery_is_denied(const char *path)
{
    return access(path, R_OK) != 0 && errno == EACCES;
}

const char *discovery_aof_path(const struct store *store, const char *name,
                               char path[DISCOVERY_PATH_SIZE])
{
    snprintf(path, DISCOVERY_PATH_SIZE, "%s/%s", store->config->appenddirname, name);
    return path;
}

bool discovery_refuse_shared(const struct store *store, const char *name)
{
    return log_fatal(
        "another server is already using %s in %s. Stop it, or give this one another --dir", name,
        store->config->dir);
}

bool discovery_has_manifest(const struct store *store, const char *prefix)
{
    char path[DISCOVERY_PATH_SIZE];
    snprintf(path, sizeof path, "%s/%s.manifest", store->config->appenddirname, prefix);
    return discovery_exists(path);
}

/* Reads the manifest of the open AOF directory, if there is one. */
static bool read_manifest(struct store *store)
{
    struct aof_dir *dir = &store->aof.dir;
    char path[DISCOVERY_PATH_SIZE];
    bool exists = discovery_exists(discovery_aof_path(store, dir->manifest_name, path));
    if (!exists && (dir->last_base == 0 || aof_dir_was_interrupted(dir)))
        return true;
    size_t line = 0;
    const char *error =
        exists ? manifest_read(&dir->manifest, store->config->appenddirname, dir->prefix, &line)
               : "the manifest is missing, but the AOF's other files are there";
    if (!error) {
        line = 0;
        if (!(error = lost_manifest_suspect(store)))
            return true;
    }
    char problem[256];
    if (line > 0)
        snprintf(problem, sizeof problem, "line %zu: %s", line, error);
    else
        snprintf(problem, sizeof problem, "%s", error);
    if (store->salvages)
        return lost_manifest_rebuild(store, problem);
    log_fatal("cannot load %s: %s", path, problem);
    return discovery_is_denied(path) ? remedy_access(store, ".", EACCES)
                                     : remedy_salvage(store, NULL);
}

/* Opens and locks the AOF, and reads its manifest. Sets *is_in_use, and succeeds, if another server
 * has the lock. Creates nothing for a server that keeps no AOF, or for a read-only store. */
static bool open_aof(struct store *store, const struct config *config, bool *is_in_use)
{
    bool is_needed = config_keeps_aof(config) || store->salvages ||
                     discovery_has_manifest(store, store->aof.name);
    if (store->is_read_only && !discovery_exists(config->appenddirname))
        return true;
    int error = is_needed ? aof_open(store) : 0;
    *is_in_use = error == FILES_IN_USE && !store->is_read_only;
    if (error && !*is_in_use && !files_is_disk_full(error)) {
        log_fatal("cannot use the AOF in %s: %s", store->config->appenddirname,
                  files_explain(error));
        return error == ENOTDIR
                   ? remedy_set_aside(store, (struct data_files){config->appenddirname})
                   : remedy_access(store, ".", error);
    }
    return !store->aof.dir.is_open || read_manifest(store);
}

/* Returns whether the AOF is another server's: one that is running, or one whose snapshot has not
 * merely been renamed to this server's. An AOF that is paired with `dbfilename` never is. */
static bool belongs_elsewhere(const struct store *store, bool is_in_use)
{
    struct pairing pairing = manifest_read_pairing(store->config->appenddirname, store->aof.name);
    uint64_t id = store->snapshots.id;
    if (store->aof.dir.is_manifest_rebuilt ||
        strcmp(pairing.snapshot_name, store->config->dbfilename) == 0)
        return false;
    if (is_in_use)
        return *store->config->save;
    return pairing_is_recorded(&pairing) &&
           (id == PAIRING_NO_SNAPSHOT || !pairing_covers(&pairing, id) ||
            discovery_exists(pairing.snapshot_name));
}

/* Servers may share a directory and differ only in `dbfilename`. One that finds another's AOF under
 * `appendfilename` names its own after its snapshot, unless "appendonly yes" is written. */
bool discovery_find_aof(struct store *store, const struct config *config)
{
    struct aof *aof = &store->aof;
    char own_name[FILES_NAME_SIZE];
    snprintf(own_name, sizeof own_name, "%s.aof", config->dbfilename);
    snprintf(aof->name, sizeof aof->name, "%s", config->appendfilename);
    bool is_in_use = false, is_taken = discovery_has_manifest(store, own_name);
    if (!is_taken && !open_aof(store, config, &is_in_use))
        return false;
    is_taken =
        is_taken || (config->appendonly != CONFIG_YES && belongs_elsewhere(store, is_in_use));
    if (is_taken) {
        aof_dir_close(&aof->dir);
        memcpy(aof->name, own_name, sizeof own_name);
        log_write(LOG_NOTICE, "The AOF that belongs with %s is named %s", config->dbfilename,
                  own_name);
        if (!open_aof(store, config, &is_in_use))
            return false;
    }
    return !is_in_use || !config_keeps_files(config) ||
           discovery_refuse_shared(store, config->appenddirname);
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
    if (is_paired) {
        log_fatal(
            "%s/%s.* may have newer data than %s. To start from it, set appendfilename to %s and "
            "dbfilename to %s",
            config->appenddirname, prefix, config->dbfilename, prefix, pairing.snapshot_name);
        return remedy_set_aside(store, (struct data_files){prefix, true});
    }
    if (id == PAIRING_NO_SNAPSHOT)
        log_write(LOG_WARNING,
                  "Starting empty. %s/%s.* is not loaded, since it belongs with dbfilename %s",
                  config->appenddirname, prefix, pairing.snapshot_name);
    return true;
}

bool discovery_check_other_aofs(const struct store *store)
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
