#include "server/persist/recovery/lost_manifest.h"

#include "server/persist/losses.h"
#include "server/persist/recovery/discovery.h"
#include "server/persist/store.h"
#include "server/system/log.h"

#include <stdlib.h>
#include <sys/stat.h>

const char *lost_manifest_suspect(const struct store *store)
{
    const struct aof_dir *dir = &store->aof.dir;
    const struct manifest *manifest = &dir->manifest;
    char path[DISCOVERY_PATH_SIZE];
    for (size_t i = 0; i < manifest->count; i++) {
        const struct manifest_file *file = &manifest->files[i];
        struct manifest_file usual = manifest_name_file(dir->prefix, file->sequence, file->is_base);
        struct manifest_file named;
        bool is_other =
            manifest_recognize(dir->prefix, file->name, &named) && named.sequence != file->sequence;
        if ((is_other || !discovery_exists(discovery_aof_path(store, file->name, path))) &&
            discovery_exists(discovery_aof_path(store, usual.name, path)))
            return "a file's name in it is damaged";
    }
    if (!manifest->files[0].is_base && dir->last_base > 0 && !aof_dir_was_interrupted(dir))
        return "it does not list the base file";
    /* Only Redis writes a base alone, and it records no pairing. */
    bool is_cut = pairing_is_recorded(&manifest->pairing) &&
                  manifest->files[manifest->count - 1].is_base && dir->last_increment > 0;
    return is_cut ? "it ends before the incremental file" : NULL;
}

/* Sorts the bases first, from the newest, and then the incremental files, from the oldest. */
static int compare(const void *left, const void *right)
{
    const struct manifest_file *a = left, *b = right;
    if (a->is_base != b->is_base)
        return a->is_base ? -1 : 1;
    int order = (a->sequence > b->sequence) - (a->sequence < b->sequence);
    return a->is_base ? -order : order;
}

static bool was_modified_before(const char *path, int64_t unix_ms)
{
    struct stat status;
    return stat(path, &status) == 0 && files_modified_ms(&status) < unix_ms;
}

/* A crash at the end of a rewrite leaves files whose writes are in the new base too. Replaying them
 * would push their jobs twice. The last incremental file always follows the newest base. */
static void keep_current(struct store *store, const struct manifest *found)
{
    struct aof_dir *dir = &store->aof.dir;
    char path[DISCOVERY_PATH_SIZE];
    bool has_older_base = found->count > 1 && found->files[1].is_base;
    manifest_add(&dir->manifest, &found->files[0]);
    int64_t base_ms = aof_dir_examine_base(dir).created_ms;
    for (size_t i = 1; i < found->count; i++) {
        const struct manifest_file *file = &found->files[i];
        discovery_aof_path(store, file->name, path);
        if (file->is_base ||
            (i + 1 < found->count && (has_older_base || was_modified_before(path, base_ms))))
            losses_report(store, "all of %s (it seems to be from before %s)", path,
                          found->files[0].name);
        else
            manifest_add(&dir->manifest, file);
    }
}

bool lost_manifest_rebuild(struct store *store, const char *problem)
{
    struct aof_dir *dir = &store->aof.dir;
    struct manifest found = {0};
    char path[DISCOVERY_PATH_SIZE];
    int error = aof_dir_list(dir, &found);
    if (error)
        return log_fatal("cannot list %s: %s", store->config->appenddirname, strerror(error));
    losses_report(store, "%s (%s)", discovery_aof_path(store, dir->manifest_name, path), problem);
    manifest_free(&dir->manifest);
    dir->is_manifest_rebuilt = true;
    if (found.count > 0) {
        qsort(found.files, found.count, sizeof *found.files, compare);
        keep_current(store, &found);
    }
    for (size_t i = 0; i < dir->manifest.count; i++)
        losses_doubt(store, discovery_aof_path(store, dir->manifest.files[i].name, path),
                     "only its name says that it is a part of the AOF");
    manifest_free(&found);
    return true;
}
