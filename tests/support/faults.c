/* A library that is preloaded into the server to inject faults into calls on its data files. The
 * environment variable FAULTS names a folder. A fault is active while a file of its name is there:
 *
 *   write, pwrite, pread, rename   that call fails
 *   sync      fsync fails
 *   flaky     one pread in four fails
 *   dirsync   fsync of a directory fails
 *   slow      fsync waits, in a child process
 *   hold      any fsync waits, and creates the file "held" to show that
 *   step      each fsync on the main thread creates "stepped", and waits until that is gone
 *   stall     reading waits, and creates the file "stalled" to show that
 *   crawl     reading is slowed to a megabyte a second
 *   free      the disk holds as many bytes as the file has
 *   later     the monotonic clock is ahead by as many seconds as the file has bytes
 *   pread-spill, sync-spill   that call fails on the AOF's spill file alone
 *
 * Each successful fsync appends the file's name and size to "synced" in the same folder. */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static pid_t server;

__attribute__((constructor)) static void note_server(void)
{
    server = getpid();
}

static const char *path_of(const char *name, char path[PATH_MAX])
{
    snprintf(path, PATH_MAX, "%s/%s", getenv("FAULTS"), name);
    return path;
}

static bool is_set(const char *fault)
{
    char path[PATH_MAX];
    return access(path_of(fault, path), F_OK) == 0;
}

static bool is_set_for_spill_file(const char *fault, int file)
{
    char link[64], name[PATH_MAX] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    return is_set(fault) && readlink(link, name, sizeof name - 1) > 0 && strstr(name, ".spill");
}

static int fail(int error)
{
    errno = error;
    return -1;
}

ssize_t write(int file, const void *data, size_t size)
{
    struct stat status;
    if (file > STDERR_FILENO && fstat(file, &status) == 0 && S_ISREG(status.st_mode) &&
        is_set("write")) {
        syscall(SYS_write, file, data, size / 2); /* A full disk accepts part of the data. */
        return fail(ENOSPC);
    }
    return syscall(SYS_write, file, data, size);
}

ssize_t pwrite(int file, const void *data, size_t size, off_t offset)
{
    if (!is_set("pwrite"))
        return syscall(SYS_pwrite64, file, data, size, offset);
    syscall(SYS_pwrite64, file, data, size / 2, offset);
    return fail(ENOSPC);
}

/* Simulates a disk whose capacity is the size of the file "free" in the faults folder, and on which
 * only `file` takes up space. */
int fstatvfs(int file, struct statvfs *disk)
{
    char path[PATH_MAX];
    struct stat limit, own;
    *disk = (struct statvfs){.f_frsize = 1};
    if (stat(path_of("free", path), &limit) == 0 && fstat(file, &own) == 0) {
        disk->f_blocks = (fsblkcnt_t)limit.st_size;
        disk->f_bavail = disk->f_bfree = (fsblkcnt_t)(limit.st_size - own.st_blocks * 512);
    }
    return 0;
}

int clock_gettime(clockid_t clock, struct timespec *now)
{
    char path[PATH_MAX];
    struct stat later;
    int result = (int)syscall(SYS_clock_gettime, clock, now), error = errno;
    if (clock == CLOCK_MONOTONIC && stat(path_of("later", path), &later) == 0)
        now->tv_sec += later.st_size;
    errno = error;
    return result;
}

static void wait_while(const char *fault, const char *sign)
{
    char path[PATH_MAX];
    while (is_set(fault)) {
        close(open(path_of(sign, path), O_WRONLY | O_CREAT, 0644));
        usleep(1000);
    }
}

static void wait_for_removal(const char *sign)
{
    char path[PATH_MAX];
    close(open(path_of(sign, path), O_WRONLY | O_CREAT, 0644));
    while (is_set(sign))
        usleep(1000);
}

ssize_t pread(int file, void *data, size_t size, off_t offset)
{
    wait_while("stall", "stalled");
    if (is_set("crawl"))
        usleep((useconds_t)(size < 1000000 ? size : 1000000));
    static unsigned seed;
    return is_set("pread") || is_set_for_spill_file("pread-spill", file) ||
                   (is_set("flaky") && rand_r(&seed) % 4 == 0)
               ? fail(EIO)
               : syscall(SYS_pread64, file, data, size, offset);
}

int fsync(int file)
{
    while (getpid() != server && is_set("slow"))
        usleep(1000);
    wait_while("hold", "held");
    if (gettid() == server && is_set("step"))
        wait_for_removal("stepped");
    struct stat status;
    char link[64], name[PATH_MAX] = "", line[PATH_MAX + 64];
    if (is_set("sync") || is_set_for_spill_file("sync-spill", file) || fstat(file, &status) != 0)
        return fail(EIO);
    if (S_ISDIR(status.st_mode) && is_set("dirsync"))
        return fail(EINVAL);
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    if (readlink(link, name, sizeof name - 1) < 0)
        return -1;
    int length = snprintf(line, sizeof line, "%s %ld %s\n", strrchr(name, '/') + 1,
                          (long)status.st_size, gettid() == getpid() ? "loop" : "thread");
    int record = open(path_of("synced", name), O_WRONLY | O_CREAT | O_APPEND, 0644);
    syscall(SYS_write, record, line, length);
    return close(record);
}

int fdatasync(int file)
{
    return fsync(file);
}

int renameat(int from_dir, const char *from, int to_dir, const char *to)
{
    return is_set("rename") ? fail(EIO) : renameat2(from_dir, from, to_dir, to, 0);
}
