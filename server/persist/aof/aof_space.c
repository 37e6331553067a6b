#include "server/persist/aof/aof_space.h"

#include "server/system/log.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

enum { STEP_BYTES = 1 << 20, SMALL_WRITE_BYTES = 64 << 10 };

/* A failed fallocate() may keep all the space that it could get, so this is asked first. The file
 * may still own space that was reserved before a crash. */
static bool disk_could_hold(int file, uint64_t size)
{
    struct statvfs disk;
    struct stat status;
    if (fstatvfs(file, &disk) != 0 || disk.f_blocks == 0 || fstat(file, &status) != 0)
        return true;
    uint64_t owned = (uint64_t)MAX(status.st_size, status.st_blocks * FILES_STAT_BLOCK);
    return owned + (geteuid() == 0 ? disk.f_bfree : disk.f_bavail) * disk.f_frsize >= size;
}

/* Reserves the file's space up to `end`. Returns 0, or the errno for a full disk. A file system
 * that cannot allocate ahead is only asked how much it has free. */
static int reserve_up_to(struct aof *aof, uint64_t end)
{
    uint64_t start = MAX(aof->reserved, aof->offset);
    if (end <= start)
        return 0;
    if (!disk_could_hold(aof->file, end))
        return ENOSPC;
    if (fallocate(aof->file, FALLOC_FL_KEEP_SIZE, (off_t)start, (off_t)(end - start)) != 0 &&
        files_is_disk_full(errno))
        return errno;
    aof->reserved = end;
    return 0;
}

static void set_lack(struct storage *state, int error)
{
    if (error && !state->aof_lacks_room)
        log_write(LOG_WARNING, "The AOF has no room to grow, so writes are refused: %s",
                  files_explain(error));
    else if (!error && state->aof_lacks_room)
        log_write(LOG_WARNING, "The AOF has room again");
    state->aof_lacks_room = error ? files_explain(error) : NULL;
}

static int reserve(struct aof *aof, size_t bytes)
{
    uint64_t end = aof->offset + aof->reader.text.out.bytes.length + bytes;
    return aof->file < 0 || reserve_up_to(aof, end + STEP_BYTES) == 0 ? 0 : reserve_up_to(aof, end);
}

const char *aof_space_reserve(struct aof *aof, size_t bytes)
{
    int error = reserve(aof, bytes);
    /* If only a large write lacks room, the disk has not failed. */
    if (error || aof->state->aof_lacks_room)
        set_lack(aof->state, reserve(aof, STORAGE_SLACK + SMALL_WRITE_BYTES));
    aof_space_update(aof);
    return error ? files_explain(error) : NULL;
}

void aof_space_release(struct aof *aof)
{
    struct stat status;
    /* Truncating to the present size frees what lies beyond it. */
    if (aof->reserved > aof->offset && fstat(aof->file, &status) == 0 &&
        ftruncate(aof->file, status.st_size) == 0)
        futimens(aof->file, (struct timespec[]){status.st_atim, status.st_mtim});
    aof->reserved = aof->state->aof_room = 0;
}
