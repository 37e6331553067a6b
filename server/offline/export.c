#include "server/offline/export.h"

#include "core/base/mem.h"
#include "core/rdb/save.h"
#include "server/offline/offline.h"
#include "server/offline/unreadable.h"
#include "server/offline/utc.h"
#include "server/persist/losses.h"
#include "server/persist/rdb_file.h"
#include "server/system/log.h"
#include "server/system/signals.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

/* The file to be written. */
struct target {
    const char *path;        /* As it was given. */
    const char *name;        /* The last part of `path`. */
    char dir_path[PATH_MAX]; /* Absolute. */
    /* Never closed: this may be the data directory, whose locks would then be released. */
    int dir;
    bool exists;
    struct stat status, dir_status;
};

struct export_job {
    struct offline offline;
    int file; /* The temporary file, while it is being written. */
};

static bool refuse(const struct target *target, const char *reason)
{
    return log_fatal("cannot write %s: %s", target->path, reason);
}

static bool open_target(struct target *target, const char *path)
{
    const char *slash = strrchr(path, '/');
    char dir[PATH_MAX];
    *target = (struct target){path, slash ? slash + 1 : path};
    target->exists = lstat(path, &target->status) == 0;
    if (!target->exists && (errno != ENOENT || !*target->name))
        return refuse(target, strerror(errno));
    if (target->exists && !S_ISREG(target->status.st_mode))
        return refuse(target, S_ISDIR(target->status.st_mode) ? "it is a directory"
                                                              : "it is not a regular file");
    snprintf(dir, sizeof dir, "%.*s.", (int)(target->name - path), path);
    if (!realpath(dir, target->dir_path) ||
        (target->dir = open(dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC)) < 0 ||
        fstat(target->dir, &target->dir_status) != 0 ||
        faccessat(target->dir, ".", W_OK, AT_EACCESS) != 0)
        return refuse(target, strerror(errno));
    return true;
}

/* Returns whether `name` in `dir` is the file `file`, or a link to it. */
static bool leads_to(int dir, const char *name, const struct stat *file)
{
    struct stat status;
    return fstatat(dir, name, &status, 0) == 0 && status.st_dev == file->st_dev &&
           status.st_ino == file->st_ino;
}

static bool has_link_to(const char *dir, const struct stat *file)
{
    DIR *listing = opendir(dir);
    bool found = false;
    for (const struct dirent *entry; !found && listing && (entry = readdir(listing));)
        found = leads_to(dirfd(listing), entry->d_name, file);
    if (listing)
        closedir(listing);
    return found;
}

/* Refuses a target that would replace a file in the data directory, or that a server there would
 * take for its own. A new snapshot beside the old AOF might not be the file that gets loaded. */
static bool check_target(const struct target *target, const struct config *config)
{
    bool has_own_name = strcmp(target->name, config->dbfilename) == 0 ||
                        strcmp(target->name, config->appendfilename) == 0 ||
                        strcmp(target->name, config->appenddirname) == 0;
    if ((has_own_name && leads_to(AT_FDCWD, ".", &target->dir_status)) ||
        leads_to(AT_FDCWD, config->appenddirname, &target->dir_status) ||
        (target->exists && (has_link_to(".", &target->status) ||
                            has_link_to(config->appenddirname, &target->status))))
        return log_fatal("cannot write %s: an export leaves the server's files in %s alone. Choose "
                         "a new name. To start "
                         "from the export there, move %s and %s away, and then rename it to %s",
                         target->path, config->dir, config->appenddirname, config->dbfilename,
                         config->dbfilename);
    return true;
}

/* A save does not say which key it failed on, so this reads the keys again. */
static bool refuse_unreadable(const struct target *target, struct offline *offline)
{
    const char *cause = cold_stats(offline->engine.keyspace.cold)->last_fault.cause;
    unreadable_remove(offline, UNREADABLE_LABEL);
    fflush(stdout);
    return log_fatal(
        "cannot write %s: some data cannot be read (%s). Add --salvage to keep the rest",
        target->path, cause);
}

static void show_progress(struct store *store)
{
    struct export_job *job = CONTAINER_OF(store, struct export_job, offline.store);
    progress_note(&job->offline.progress, (uint64_t)lseek(job->file, 0, SEEK_CUR), 0);
}

/* Returns 0 or an error code of files.h. */
static int write_target(const struct target *target, struct export_job *job)
{
    struct store *store = &job->offline.store;
    char temporary[FILES_NAME_SIZE];
    snprintf(temporary, sizeof temporary, "temp-export-%d-%.200s", getpid(), target->name);
    int error = files_create(target->dir, temporary, &job->file);
    if (error)
        return error;
    job->offline.progress = progress_begin("Writing");
    store->attend = show_progress;
    error = rdb_file_write(store, job->file, RDB_FILE_DATA_ONLY);
    show_progress(store);
    close(job->file);
    if (!error && signals_stop_is_pending())
        error = ECANCELED;
    if (error || (error = files_rename(store->loop, target->dir, temporary, target->name)))
        unlinkat(target->dir, temporary, 0);
    else if ((error = files_sync_dir(target->dir)) && !target->exists)
        unlinkat(target->dir, target->name, 0);
    return error;
}

/* Takes --salvage and --until out of the settings. */
static bool take_options(struct offline *offline, int *argc, char **argv)
{
    int kept = 2;
    for (int i = kept; i < *argc; i++) {
        if (strcmp(argv[i], "--salvage") == 0)
            offline->salvages = true;
        else if (strcmp(argv[i], "--until") != 0)
            argv[kept++] = argv[i];
        else if (++i == *argc || !(offline->until = utc_parse(argv[i])))
            return log_fatal("--until needs a time in UTC, such as 2026-12-31T03:10:00Z");
    }
    *argc = kept;
    return true;
}

/* Returns whether the loaded data is that of the time that was asked for. */
static bool check_time(const struct timeline *timeline)
{
    char earliest[UTC_SIZE], until[UTC_SIZE];
    if (!timeline->earliest)
        return log_fatal(
            "cannot use --until: these files do not record when their writes were made");
    utc_format(timeline->earliest, earliest);
    utc_format(timeline->until, until);
    if (timeline->until < timeline->earliest)
        return log_fatal("cannot go back to %s: the earliest time for these files is %s", until,
                         earliest);
    printf("These files go back to %s. %s %s\n", earliest,
           timeline->is_reached ? "Stopped before the first write at or after"
                                : "They have no write at or after",
           until);
    return true;
}

/* Returns false if nothing is left to export, since an empty FILE would pass for a rescue. */
static bool finish_salvage(struct offline *offline)
{
    size_t losses = offline->store.losses += unreadable_remove(offline, LOSSES_LABEL);
    if (signals_stop_is_pending())
        return false;
    if (losses == 0)
        puts("Nothing was left out");
    fflush(stdout);
    return losses == 0 || offline->engine.kept_libraries.by_name.count > 0 ||
           keyspace_count(&offline->engine.keyspace) > 0 || log_fatal("no key could be salvaged");
}

bool export_snapshot(int argc, char **argv, void (*add_commands)(struct command_table *table))
{
    if (argc < 2 || argv[0][0] == '-' || argv[1][0] == '-')
        return log_fatal("usage: listpackd --export DIR FILE [--salvage] [--until TIME] "
                         "[redis.conf] [--SETTING VALUE ...]");
    struct target target;
    struct export_job *job = mem_alloc_zeroed(sizeof *job);
    struct offline *offline = &job->offline;
    const struct keyspace *keyspace = &offline->engine.keyspace;
    if (!take_options(offline, &argc, argv) || !open_target(&target, argv[1]) ||
        !offline_configure(offline, argv[0], argc - 2, argv + 2) ||
        !check_target(&target, &offline->config))
        return false;

    int error = offline_load(offline, target.dir_path, add_commands) &&
                        (!offline->until || check_time(&offline->store.timeline)) &&
                        (!offline->salvages || finish_salvage(offline))
                    ? write_target(&target, job)
                    : ECANCELED;
    if (error == ECANCELED) /* Any cause other than a signal has been reported. */
        return signals_stop_is_pending() && refuse(&target, "stopped by a signal");
    if (error == RDB_UNREADABLE)
        return refuse_unreadable(&target, offline);
    if (error)
        return refuse(&target, files_explain(error));
    log_write(LOG_NOTICE, "Exported %zu keys, %zu scripts and %zu libraries to %s",
              keyspace_count(keyspace), offline->engine.kept_scripts.by_sha.count,
              offline->engine.kept_libraries.by_name.count, target.path);
    return true;
}
