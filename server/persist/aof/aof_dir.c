#include "server/persist/aof/aof_dir.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

typedef bool recognizer(const char *prefix, const char *name, struct manifest_file *file);
typedef void file_visitor(const struct manifest_file *file, void *context);

static int each_named(struct aof_dir *dir, recognizer *recognize, file_visitor *visit,
                      void *context)
{
    int own = openat(dir->fd, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    DIR *listing = own < 0 ? NULL : fdopendir(own);
    if (!listing)
        return errno;
    for (const struct dirent *entry; errno = 0, (entry = readdir(listing));) {
        struct manifest_file file;
        if (recognize(dir->prefix, entry->d_name, &file))
            visit(&file, context);
    }
    int error = errno;
    closedir(listing);
    return error;
}

/* Calls `visit` for each file in the directory that is named like a base or an incremental file of
 * this AOF. */
static int each_file(struct aof_dir *dir, file_visitor *visit, void *context)
{
    return each_named(dir, manifest_recognize, visit, context);
}

static void note_sequence(const struct manifest_file *file, void *context)
{
    struct aof_dir *dir = context;
    int64_t *last = file->is_base ? &dir->last_base : &dir->last_increment;
    *last = MAX(*last, file->sequence);
}

int aof_dir_open(struct aof_dir *dir, uv_loop_t *loop, int parent, const char *name,
                 const char *prefix)
{
    if (dir->is_open)
        return 0;
    *dir = (struct aof_dir){.parent = parent, .loop = loop};
    snprintf(dir->claim, sizeof dir->claim, "%s/%s", name, prefix);
    if (!files_lock(parent, dir->claim))
        return FILES_IN_USE;
    int error = mkdirat(parent, name, 0755) == 0 ? files_sync_dir(parent) : errno;
    if (error && error != EEXIST)
        return error;
    if ((dir->fd = openat(parent, name, O_RDONLY | O_DIRECTORY | O_CLOEXEC)) < 0)
        return errno;
    snprintf(dir->prefix, sizeof dir->prefix, "%s", prefix);
    snprintf(dir->manifest_name, sizeof dir->manifest_name, "%s.manifest", prefix);
    error = each_file(dir, note_sequence, dir);
    if (error)
        close(dir->fd);
    dir->is_open = !error;
    return error;
}

bool aof_dir_is_in_use(int parent, const char *name, const char *prefix)
{
    char claim[2 * FILES_NAME_SIZE];
    snprintf(claim, sizeof claim, "%s/%s", name, prefix);
    bool is_free = files_lock(parent, claim);
    files_unlock(parent, claim);
    return !is_free;
}

void aof_dir_close(struct aof_dir *dir)
{
    if (dir->is_open) {
        close(dir->fd);
        files_unlock(dir->parent, dir->claim);
    }
    manifest_free(&dir->manifest);
    dir->is_open = false;
}

static void add_to(const struct manifest_file *file, void *manifest)
{
    manifest_add(manifest, file);
}

int aof_dir_list(struct aof_dir *dir, struct manifest *found)
{
    return each_file(dir, add_to, found);
}

int aof_dir_name_increment(struct aof_dir *dir, struct manifest_file *increment)
{
    for (size_t i = 0; i < dir->manifest.count; i++)
        note_sequence(&dir->manifest.files[i], dir);
    if (MAX(dir->last_base, dir->last_increment) + 1 >= MANIFEST_MAX_SEQUENCE)
        return EOVERFLOW;
    *increment = manifest_name_file(dir->prefix, ++dir->last_increment, false);
    return 0;
}

/* Writes and fsyncs `manifest` under a temporary name, which is stored in `temporary`. A failure
 * leaves no file behind. */
static int write_temporary_manifest(struct aof_dir *dir, const struct manifest *manifest,
                                    char temporary[FILES_NAME_SIZE])
{
    /* One that exists keeps its name throughout, for aof_dir_was_interrupted(). */
    int error, file = openat(dir->fd, files_temporary(dir->manifest_name, temporary),
                             O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0644);
    if (file < 0)
        return errno;
    struct buffer text = {0};
    manifest_format(manifest, &text);
    if (!(error = files_write(file, text.data, text.length)))
        error = fsync(file) == 0 ? files_sync_dir(dir->fd) : errno;
    buffer_free(&text);
    close(file);
    if (error)
        files_remove(dir->loop, dir->fd, temporary);
    return error;
}

/* Writes dir->manifest and renames it into place, without the final fsync of the directory. A
 * failure leaves the old manifest in force. */
static int replace_manifest(struct aof_dir *dir)
{
    char temporary[FILES_NAME_SIZE];
    int error = write_temporary_manifest(dir, &dir->manifest, temporary);
    if (!error && (error = files_rename(dir->loop, dir->fd, temporary, dir->manifest_name)))
        files_remove(dir->loop, dir->fd, temporary);
    return error;
}

int aof_dir_append(struct aof_dir *dir, const struct manifest_file *increment)
{
    manifest_add(&dir->manifest, increment);
    int error = replace_manifest(dir);
    if (error)
        files_remove(dir->loop, dir->fd, increment->name);
    else /* If this fsync fails, either manifest may be on disk, so the file must stay. */
        error = files_sync_dir(dir->fd);
    dir->manifest.count -= error != 0;
    return error;
}

int aof_dir_pair(struct aof_dir *dir, const struct pairing *pairing)
{
    struct pairing old = dir->manifest.pairing;
    dir->manifest.pairing = *pairing;
    int error = replace_manifest(dir);
    if (error || (error = files_sync_dir(dir->fd)))
        dir->manifest.pairing = old;
    return error;
}

/* Spill files */

static void note_highest(const struct manifest_file *file, void *highest)
{
    *(uint64_t *)highest = MAX(*(uint64_t *)highest, (uint64_t)file->sequence);
}

int aof_dir_create_spill(struct aof_dir *dir, uint64_t *number, int *file)
{
    uint64_t highest = 0;
    /* Without a manifest, any others were left by a start that did not finish. */
    if (faccessat(dir->fd, dir->manifest_name, F_OK, 0) != 0 && errno == ENOENT &&
        dir->last_base == 0)
        aof_dir_remove_other_spills(dir, 0);
    int error = each_named(dir, manifest_recognize_spill, note_highest, &highest);
    struct manifest_file next = manifest_name_spill(dir->prefix, highest + 1);
    if (!error && !(error = files_create(dir->fd, next.name, file)))
        *number = highest + 1;
    return error;
}

struct removal {
    struct aof_dir *dir;
    uint64_t spared;
};

static void remove_unless_spared(const struct manifest_file *file, void *context)
{
    const struct removal *removal = context;
    if ((uint64_t)file->sequence != removal->spared)
        files_remove(removal->dir->loop, removal->dir->fd, file->name);
}

void aof_dir_remove_other_spills(struct aof_dir *dir, uint64_t number)
{
    each_named(dir, manifest_recognize_spill, remove_unless_spared, &(struct removal){dir, number});
}

/* Setting aside */

struct move {
    int from, to, error;
    uint64_t own_spill;
};

/* Recognizes a base, an incremental file or a spill file. */
static bool recognize_any(const char *prefix, const char *name, struct manifest_file *file)
{
    return manifest_recognize(prefix, name, file) || manifest_recognize_spill(prefix, name, file);
}

static bool stays(const struct manifest_file *file, const struct move *move)
{
    return (uint64_t)file->sequence == move->own_spill &&
           strcmp(strrchr(file->name, '.'), MANIFEST_SPILL_SUFFIX) == 0;
}

/* Gives a file a second name in the folder. Without hard links, it is left for move_file(). */
static void link_file(const struct manifest_file *file, void *context)
{
    const struct move *move = context;
    if (!stays(file, move))
        (void)!linkat(move->from, file->name, move->to, file->name, 0);
}

static void move_file(const struct manifest_file *file, void *context)
{
    struct move *move = context;
    if (move->error || stays(file, move))
        return;
    bool is_linked = faccessat(move->to, file->name, F_OK, 0) == 0;
    if ((is_linked ? unlinkat(move->from, file->name, 0)
                   : renameat(move->from, file->name, move->to, file->name)) != 0)
        move->error = errno;
}

static int sync_both(const struct move *move)
{
    int error = files_sync_dir(move->to);
    return error ? error : files_sync_dir(move->from);
}

/* Moving the manifest is the one step that takes the AOF out of use. By then the folder has links
 * to the other files, and a temporary manifest tells a start that their old names are garbage. */
static int move_all(struct aof_dir *dir, struct move *move)
{
    char temporary[FILES_NAME_SIZE];
    int error = each_named(dir, recognize_any, link_file, move);
    if (error || (error = files_sync_dir(move->to)) ||
        (error = write_temporary_manifest(dir, &dir->manifest, temporary)))
        return error;
    if (renameat(dir->fd, dir->manifest_name, move->to, dir->manifest_name) != 0)
        return errno;
    if ((error = sync_both(move)) || (error = each_named(dir, recognize_any, move_file, move)) ||
        (error = move->error) || (error = sync_both(move)))
        return error;
    files_remove(dir->loop, dir->fd, temporary);
    return 0;
}

int aof_dir_set_aside(struct aof_dir *dir, uint64_t own_spill, char folder[FILES_NAME_SIZE])
{
    *folder = '\0';
    if (dir->manifest.count > 0 || faccessat(dir->fd, dir->manifest_name, F_OK, 0) != 0)
        return 0;
    if (mkdirat(dir->fd, files_dated(dir->fd, FILES_SET_ASIDE, dir->prefix, folder), 0755) != 0)
        return errno;
    struct move move = {dir->fd, openat(dir->fd, folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC),
                        .own_spill = own_spill};
    if (move.to < 0)
        return errno;
    int error = move_all(dir, &move);
    close(move.to);
    if (error)
        unlinkat(dir->fd, folder, AT_REMOVEDIR); /* Succeeds only if it is empty. */
    return error;
}

/* Bases */

int aof_dir_create_base(struct aof_dir *dir, int *file)
{
    char temporary[FILES_NAME_SIZE];
    return files_create(dir->fd, files_temporary(dir->prefix, temporary), file);
}

void aof_dir_discard_base(struct aof_dir *dir)
{
    char temporary[FILES_NAME_SIZE];
    files_remove(dir->loop, dir->fd, files_temporary(dir->prefix, temporary));
}

static void remove_if_unlisted(const struct manifest_file *file, void *context)
{
    struct aof_dir *dir = context;
    if (!manifest_has(&dir->manifest, file->name))
        files_remove(dir->loop, dir->fd, file->name);
}

/* Renames the new base and then the new manifest into place. The temporary manifest is the last
 * file to be renamed or removed, because startup uses it to tell an interrupted first rewrite from
 * an AOF whose manifest was lost. */
static int put_in_place(struct aof_dir *dir, const struct manifest *next)
{
    char temporary[FILES_NAME_SIZE], written[FILES_NAME_SIZE];
    const char *base = next->files[0].name;
    int error = write_temporary_manifest(dir, next, temporary);
    if (error ||
        (error = files_rename(dir->loop, dir->fd, files_temporary(dir->prefix, written), base)) ||
        (error = files_sync_dir(dir->fd)) ||
        (error = files_rename(dir->loop, dir->fd, temporary, dir->manifest_name))) {
        for (size_t i = 0; i < next->count; i++)
            remove_if_unlisted(&next->files[i], dir);
        files_remove(dir->loop, dir->fd, temporary);
    }
    return error;
}

int aof_dir_commit_base(struct aof_dir *dir, const struct manifest_file *increment,
                        const struct pairing *pairing, bool *in_doubt)
{
    struct manifest_file base = manifest_name_file(dir->prefix, ++dir->last_base, true);
    struct manifest next = {.pairing = *pairing};
    manifest_add(&next, &base);
    manifest_add(&next, increment);
    int error = base.sequence < MANIFEST_MAX_SEQUENCE ? put_in_place(dir, &next) : EOVERFLOW;
    *in_doubt = !error && (error = files_sync_dir(dir->fd));
    if (error) {
        manifest_free(&next);
        return error;
    }
    struct manifest old = dir->manifest;
    dir->manifest = next;
    for (size_t i = 0; i < old.count; i++)
        remove_if_unlisted(&old.files[i], dir);
    manifest_free(&old);
    each_file(dir, remove_if_unlisted, dir);
    return 0;
}

bool aof_dir_was_interrupted(const struct aof_dir *dir)
{
    char temporary[FILES_NAME_SIZE];
    return faccessat(dir->fd, files_temporary(dir->manifest_name, temporary), F_OK, 0) == 0;
}

uint64_t aof_dir_size(const struct aof_dir *dir, bool only_base)
{
    uint64_t size = 0;
    struct stat status;
    for (size_t i = 0; i < dir->manifest.count; i++)
        if ((dir->manifest.files[i].is_base || !only_base) &&
            fstatat(dir->fd, dir->manifest.files[i].name, &status, 0) == 0)
            size += (uint64_t)status.st_size;
    return size;
}

struct snapshot_facts aof_dir_examine_base(const struct aof_dir *dir)
{
    const char *suffix = dir->manifest.count ? strrchr(dir->manifest.files[0].name, '.') : NULL;
    return suffix && strcmp(suffix, ".rdb") == 0
               ? pairing_examine(dir->fd, dir->manifest.files[0].name)
               : (struct snapshot_facts){0};
}

int64_t aof_dir_modified_ms(const struct aof_dir *dir)
{
    int64_t latest = 0;
    struct stat status;
    for (size_t i = 0; i < dir->manifest.count; i++)
        if (fstatat(dir->fd, dir->manifest.files[i].name, &status, 0) == 0)
            latest = MAX(latest, files_modified_ms(&status));
    return latest;
}
