#include "server/persist/startup.h"

#include "server/config/textfile.h"
#include "server/persist/replay.h"
#include "server/persist/store.h"
#include "server/system/clock.h"
#include "server/system/log.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

enum { PATH_SIZE = 2 * FILES_NAME_SIZE };

/* Returns true also if the path cannot be examined, so that loading it reports the real error. */
static bool exists(const char *path)
{
    struct stat status;
    return lstat(path, &status) == 0 || errno != ENOENT;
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
    if ((*config->save || config->appendonly) && error != ENOSPC && error != EDQUOT)
        return log_fatal("cannot write to dir %s: %s", config->dir, strerror(error));
    log_write(LOG_WARNING, "Cannot write to dir %s, so saving will fail: %s", config->dir,
              strerror(error));
    return true;
}

static bool load_snapshot(struct store *store)
{
    const char *name = store->config->dbfilename;
    return !exists(name) || replay_file(store, store->dir, name, REPLAY_SNAPSHOT);
}

static bool read_manifest(struct store *store, const char *path)
{
    struct buffer text = {0};
    size_t line = 0;
    const char *error = textfile_read(path, &text);
    if (error)
        log_fatal("cannot load %s: %s", path, error);
    else if ((error = manifest_parse(&store->aof.dir.manifest,
                                     (struct slice){text.data, text.length}, &line)))
        log_fatal("cannot load %s: line %zu: %s", path, line, error);
    buffer_free(&text);
    return !error;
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
    }
    return true;
}

/* Loads the first of these that exists: the files in the manifest, a single-file AOF as written
 * before Redis 7, or the snapshot. */
static bool load_aof(struct store *store)
{
    const struct config *config = store->config;
    const struct aof_dir *dir = &store->aof.dir;
    char path[PATH_SIZE];
    if (exists(in_aof_dir(store, dir->manifest_name, path)))
        return read_manifest(store, path) && load_manifest_files(store);
    if (dir->last_base > 0 && !aof_dir_was_interrupted(dir))
        return log_fatal("%s is missing, but the AOF's other files are there; restore it, or move "
                         "them away",
                         path);
    if (!exists(config->appendfilename))
        return load_snapshot(store);
    if (!replay_file(store, store->dir, config->appendfilename, REPLAY_LAST_AOF))
        return false;
    log_write(LOG_NOTICE, "Loaded %s. From now on the AOF is in %s, and that file is not used",
              config->appendfilename, config->appenddirname);
    return true;
}

static bool start_aof(struct store *store)
{
    const char *name = store->config->appenddirname;
    int error = aof_open(store);
    if (error == FILES_IN_USE)
        return refuse_shared(store, name);
    if (!error)
        error = load_aof(store) ? aof_start(store) : ECANCELED;
    if (error)
        rmdir(name); /* Succeeds only if the directory is empty. */
    if (error && error != ECANCELED)
        log_fatal("cannot write the AOF in %s: %s", name, files_explain(error));
    return !error;
}

bool startup_load(struct store *store)
{
    const struct config *config = store->config;
    store->aof.state = &store->engine->storage;
    loading_begin(store, 0);
    store->snapshots.saved_ms = clock_ms();
    store->aof.file = store->spill.file = -1;
    store->aof.last_rewrite_seconds = store->snapshots.last_seconds = -1;
    if ((store->dir = open(".", O_RDONLY | O_DIRECTORY | O_CLOEXEC)) < 0)
        return log_fatal("cannot use dir %s: %s", config->dir, strerror(errno));
    if (*config->save && !files_lock(store->dir, config->dbfilename))
        return refuse_shared(store, config->dbfilename);
    int error = config->spill_max > 0 ? spill_open(store) : 0;
    if (error)
        return log_fatal("cannot spill to %s: %s",
                         *config->spill_dir ? config->spill_dir : config->dir, strerror(error));
    if (!check_writable(store) || !(config->appendonly ? start_aof(store) : load_snapshot(store)))
        return false;
    if (!config->appendonly && exists(config->appenddirname))
        log_write(LOG_WARNING, "%s was not loaded, since appendonly is off", config->appenddirname);

    engine_set_loading(store->engine, false);
    store->snapshots.changes_saved = store->engine->changes;
    store->snapshots.saved_ms = clock_ms();
    size_t keys = keyspace_count(&store->engine->keyspace);
    if (keys > 0)
        log_write(LOG_NOTICE, "Loaded %zu keys in %.3f seconds", keys,
                  (double)(clock_ms() - store->loading.started_ms) / 1000);
    return true;
}
