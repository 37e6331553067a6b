#include "server/persist/files.h"

#include "core/base/duration.h"
#include "core/base/mem.h"
#include "core/rdb/crc64.h"
#include "core/rdb/save.h"
#include "server/system/background.h"
#include "server/system/log.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { FREE_IN_BACKGROUND_FROM = 1 << 20, COPY_BLOCK = 64 << 10 };

const char *files_explain(int error)
{
    switch (error) {
    case FILES_IN_USE: return "another server is using the same files";
    case FILES_MOUNT_POINT:
        return "the file is a mount point, so it cannot be replaced; mount its directory instead";
    case FILES_NOT_REGULAR: return "it is not a regular file, nor a link to one that exists";
    case FILES_WRITER_KILLED:
        return "the process that was writing was killed, perhaps for lack of memory";
    case FILES_SPILL_NOT_SYNCED:
        return "an fsync of the spill file has failed, so until a restart each base will hold the "
               "spilled jobs too";
    case RDB_UNREADABLE: return "a spilled block or value cannot be read, so the old file is kept";
    default: return strerror(error);
    }
}

int64_t files_modified_ms(const struct stat *status)
{
    return (int64_t)status->st_mtim.tv_sec * 1000 + status->st_mtim.tv_nsec / NS_PER_MS;
}

const char *files_dated(int dir, const char *label, const char *name, char unused[FILES_NAME_SIZE])
{
    time_t now = time(NULL);
    do {
        char date[32];
        strftime(date, sizeof date, "%Y%m%d-%H%M%S", gmtime_r(&now, &(struct tm){0}));
        snprintf(unused, FILES_NAME_SIZE, "%.16s-%s-%.204s", label, date, name);
        now++;
    } while (faccessat(dir, unused, F_OK, 0) == 0);
    return unused;
}

static bool is_dated(const char *file, const char *label, const char *name)
{
    int name_at = 0;
    size_t length = strlen(label);
    if (strncmp(file, label, length) == 0)
        (void)sscanf(file + length, "-%*8[0-9]-%*6[0-9]-%n", &name_at);
    return name_at > 0 && strcmp(file + length + name_at, name) == 0;
}

int files_count_dated(int dir, const char *label, const char *name, size_t *count)
{
    /* With 64-bit file offsets, struct dirent has the layout that the kernel writes. */
    _Alignas(struct dirent) char entries[8192];
    *count = 0;
    if (lseek(dir, 0, SEEK_SET) < 0)
        return errno;
    ssize_t size;
    while ((size = syscall(SYS_getdents64, dir, entries, sizeof entries)) > 0) {
        for (ssize_t at = 0; at < size;) {
            const struct dirent *entry = (const void *)(entries + at);
            *count += is_dated(entry->d_name, label, name);
            at += entry->d_reclen;
        }
    }
    return size < 0 ? errno : 0;
}

const char *files_temporary(const char *name, char temporary[FILES_NAME_SIZE])
{
    snprintf(temporary, FILES_NAME_SIZE, "temp-%.240s", name);
    return temporary;
}

int files_create(int dir, const char *name, int *file)
{
    unlinkat(dir, name, 0);
    *file = openat(dir, name, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0644);
    return *file < 0 ? errno : 0;
}

int files_create_scratch(const char *dir, int *file)
{
    char path[PATH_MAX];
    if ((*file = open(dir, O_TMPFILE | O_EXCL | O_RDWR | O_CLOEXEC, 0600)) >= 0)
        return 0;
    /* Not every file system supports O_TMPFILE. */
    if (snprintf(path, sizeof path, "%s/temp-scratch-XXXXXX", dir) >= (int)sizeof path)
        return ENAMETOOLONG;
    if ((*file = mkostemp(path, O_CLOEXEC)) < 0)
        return errno;
    unlink(path);
    return 0;
}

int files_write(int file, const void *data, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t written = write(file, (const char *)data + done, size - done);
        if (written < 0 && errno != EINTR)
            return errno;
        done += (size_t)MAX(written, 0);
    }
    return 0;
}

int files_write_at(int file, uint64_t offset, const void *data, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t written =
            pwrite(file, (const char *)data + done, size - done, (off_t)(offset + done));
        if (written < 0 && errno != EINTR)
            return errno;
        done += (size_t)MAX(written, 0);
    }
    return 0;
}

int files_read(int file, uint64_t offset, void *data, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t got = pread(file, (char *)data + done, size - done, (off_t)(offset + done));
        if (got == 0 || (got < 0 && errno != EINTR))
            return got == 0 ? EIO : errno;
        done += (size_t)MAX(got, 0);
    }
    return 0;
}

int files_copy(int from, uint64_t offset, uint64_t size, int dir, const char *name)
{
    int to, error = files_create(dir, name, &to);
    if (error)
        return error;
    char block[COPY_BLOCK];
    for (uint64_t done = 0; done < size && !error; done += sizeof block) {
        size_t part = (size_t)MIN(size - done, sizeof block);
        if (!(error = files_read(from, offset + done, block, part)))
            error = files_write(to, block, part);
    }
    if (!error)
        error = fsync(to) == 0 ? files_sync_dir(dir) : errno;
    close(to);
    if (error)
        unlinkat(dir, name, 0);
    return error;
}

static int sync_dir_of(const char *path, int locked_dir)
{
    char name[PATH_MAX];
    struct stat own, locked;
    snprintf(name, sizeof name, "%.*s/", (int)(strrchr(path, '/') - path), path);
    if (stat(name, &own) == 0 && fstat(locked_dir, &locked) == 0 && own.st_dev == locked.st_dev &&
        own.st_ino == locked.st_ino)
        return files_sync_dir(locked_dir);
    int dir = open(name, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (dir < 0)
        return errno;
    int error = files_sync_dir(dir);
    close(dir);
    return error;
}

int files_replace(const char *path, const void *data, size_t size, int locked_dir)
{
    char temporary[PATH_MAX];
    struct stat old = {.st_mode = S_IFREG | 0600, .st_uid = geteuid(), .st_gid = getegid()};
    if (*path != '/')
        return EINVAL;
    if (lstat(path, &old) == 0 && !S_ISREG(old.st_mode))
        return FILES_NOT_REGULAR;
    if (snprintf(temporary, sizeof temporary, "%s.XXXXXX", path) >= (int)sizeof temporary)
        return ENAMETOOLONG;
    int file = mkostemp(temporary, O_CLOEXEC);
    if (file < 0)
        return errno;
    /* If the group cannot be kept, drop the group permissions, so that a different group does not
     * gain access. */
    bool has_group =
        fchown(file, old.st_uid, old.st_gid) == 0 || fchown(file, (uid_t)-1, old.st_gid) == 0;
    int error = files_write(file, data, size);
    if (!error && (fchmod(file, old.st_mode & (has_group ? 0777 : 0707)) != 0 || fsync(file) != 0 ||
                   renameat(AT_FDCWD, temporary, AT_FDCWD, path) != 0))
        error = errno == EBUSY ? FILES_MOUNT_POINT : errno;
    close(file);
    if (error)
        unlink(temporary);
    return error ? error : sync_dir_of(path, locked_dir);
}

int files_sync_dir(int dir)
{
    static bool warned;
    if (fsync(dir) == 0)
        return 0;
    if (errno != EINVAL && errno != ENOTSUP && errno != ENOSYS && errno != EBADF)
        return errno;
    if (!warned)
        log_write(LOG_WARNING, "This file system cannot fsync a directory, so a power cut may undo "
                               "the latest save or rewrite");
    warned = true;
    return 0;
}

/* Opens a large file, so that its disk blocks are not freed until the returned descriptor is
 * closed. Returns -1 if the file is small or cannot be opened. */
static int hold_open_if_large(int dir, const char *name)
{
    struct stat status;
    bool large = fstatat(dir, name, &status, 0) == 0 && status.st_size >= FREE_IN_BACKGROUND_FROM;
    return large ? openat(dir, name, O_RDONLY | O_CLOEXEC) : -1;
}

struct closing {
    struct background_job job;
    int file;
    uint64_t freed; /* The disk space that closing it frees. */
};

static uint64_t bytes_being_freed;

uint64_t files_bytes_being_freed(void)
{
    return bytes_being_freed;
}

static void close_on_thread(struct background_job *job)
{
    close(((struct closing *)job)->file);
}

static void on_closed(struct background_job *job)
{
    bytes_being_freed -= ((struct closing *)job)->freed;
    mem_free(job);
}

void files_close(uv_loop_t *loop, int file)
{
    if (file < 0)
        return;
    struct closing *closing = mem_alloc(sizeof *closing);
    struct stat status;
    bool is_removed = fstat(file, &status) == 0 && status.st_nlink == 0;
    closing->file = file;
    bytes_being_freed += closing->freed =
        is_removed ? (uint64_t)status.st_blocks * FILES_STAT_BLOCK : 0;
    background_start(loop, &closing->job, close_on_thread, on_closed);
}

int files_rename(uv_loop_t *loop, int dir, const char *temporary, const char *name)
{
    int replaced = hold_open_if_large(dir, name);
    int error = renameat(dir, temporary, dir, name) == 0 ? 0 : errno;
    files_close(loop, replaced);
    return error == EBUSY ? FILES_MOUNT_POINT : error;
}

void files_remove(uv_loop_t *loop, int dir, const char *name)
{
    int removed = hold_open_if_large(dir, name);
    unlinkat(dir, name, 0);
    files_close(loop, removed);
}

/* A name stands for one byte, chosen by its hash. */
static struct flock lock_of(const char *name, short type)
{
    off_t byte = (off_t)(crc64(0, name, strlen(name)) >> 2);
    return (struct flock){.l_type = type, .l_whence = SEEK_SET, .l_start = byte, .l_len = 1};
}

/* A directory can only take read locks, which do not exclude each other. So each process read-locks
 * its range, and then asks whether another process has a lock in that range. */
static bool lock_range(int dir, struct flock own)
{
    struct flock other = own;
    other.l_type = F_WRLCK;
    if (fcntl(dir, F_SETLK, &own) != 0 || fcntl(dir, F_GETLK, &other) != 0)
        return true; /* The file system does not support locks. */
    if (other.l_type == F_UNLCK)
        return true;
    own.l_type = F_UNLCK;
    fcntl(dir, F_SETLK, &own);
    return false;
}

bool files_lock(int dir, const char *name)
{
    return lock_range(dir, lock_of(name, F_RDLCK));
}

bool files_lock_all(int dir)
{
    return lock_range(dir, (struct flock){.l_type = F_RDLCK, .l_whence = SEEK_SET});
}

void files_unlock(int dir, const char *name)
{
    struct flock own = lock_of(name, F_UNLCK);
    fcntl(dir, F_SETLK, &own);
}
