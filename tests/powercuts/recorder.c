/* A library that is preloaded into the server to record how it changes its files, and when it
 * replies. All threads and children append their events to the file that the environment variable
 * RECORDING names. Without that variable nothing is recorded. recording.py reads the events.
 *
 * An event is appended after its call has succeeded. An fsync has one event before it and one
 * after, and never reaches the real disk, because disk.py decides what is durable. */
#undef _FILE_OFFSET_BITS /* With it, the headers would rename the functions defined here. */

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <netinet/in.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

/* Files and directories are known by their inode numbers. */
enum kind {
    /*              inode      first       second      data */
    CREATE,      /* new file   directory               name */
    MKDIR,       /* new one    directory               name */
    LINK,        /* file       directory               name */
    REMOVE,      /*            directory               name */
    RENAME,      /*            directory   new one     name, NUL, new name */
    WRITE,       /* file       offset                  bytes */
    RESIZE,      /* file       size */
    PUNCH,       /* file       offset      length */
    FSYNC_BEGIN, /* either     thread */
    FSYNC_END,   /* either     thread */
    REPLY,       /*            peer's port bytes sent */
};

/* Starts each event, so that a reader can find the one after an event that a kill has cut short. */
#define EVENT_MARK UINT64_C(0x9B3F61D2C47E05A8)

/* How long an fsync takes off the event loop, so that other events fall within it. */
enum { BACKGROUND_FSYNC_US = 20000 };

static pid_t server;

__attribute__((constructor)) static void note_server(void)
{
    server = getpid();
}

/* The file is opened for each event, because a child closes every descriptor that it inherits. */
static void record(enum kind kind, uint64_t inode, uint64_t first, uint64_t second,
                   const void *data, size_t size)
{
    const char *path = getenv("RECORDING");
    if (!path)
        return;
    uint64_t header[] = {EVENT_MARK, kind, inode, first, second, size};
    struct iovec parts[] = {{header, sizeof header}, {(void *)data, size}};
    long file = syscall(SYS_openat, AT_FDCWD, path, O_WRONLY | O_APPEND | O_CLOEXEC);
    if (syscall(SYS_writev, file, parts, 2) != (long)(sizeof header + size))
        abort();
    close((int)file);
}

/* Returns the inode of a regular file or a directory that has a name, or else 0. */
static uint64_t inode_of(int file)
{
    struct stat status;
    bool is_named = file > STDERR_FILENO && fstat(file, &status) == 0 && status.st_nlink > 0;
    return is_named && (S_ISREG(status.st_mode) || S_ISDIR(status.st_mode)) ? status.st_ino : 0;
}

static uint64_t inode_at(int dir, const char *path)
{
    struct stat status;
    return fstatat(dir, path, &status, 0) == 0 ? status.st_ino : 0;
}

static const char *name_in(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

static uint64_t parent_of(int dir, const char *path)
{
    char parent[PATH_MAX];
    snprintf(parent, sizeof parent, "%.*s.", (int)(name_in(path) - path), path);
    return inode_at(dir, parent);
}

static void record_entry(enum kind kind, int dir, const char *path)
{
    const char *name = name_in(path);
    record(kind, inode_at(dir, path), parent_of(dir, path), 0, name, strlen(name));
}

static void record_change(enum kind kind, int file, off_t first, off_t second, const void *data,
                          size_t size)
{
    uint64_t inode = inode_of(file);
    if (inode)
        record(kind, inode, (uint64_t)first, (uint64_t)second, data, size);
}

/* Directories */

static int open_file(int dir, const char *path, int flags, va_list rest)
{
    bool has_mode = (flags & O_CREAT) || (flags & O_TMPFILE) == O_TMPFILE;
    bool is_new = (flags & O_CREAT) && !inode_at(dir, path);
    int file = (int)syscall(SYS_openat, dir, path, flags, has_mode ? va_arg(rest, mode_t) : 0);
    if (file >= 0 && is_new)
        record_entry(CREATE, dir, path);
    else if (file >= 0 && (flags & O_TRUNC))
        record_change(RESIZE, file, 0, 0, NULL, 0);
    return file;
}

int openat(int dir, const char *path, int flags, ...)
{
    va_list rest;
    va_start(rest, flags);
    int file = open_file(dir, path, flags, rest);
    va_end(rest);
    return file;
}

int open(const char *path, int flags, ...)
{
    va_list rest;
    va_start(rest, flags);
    int file = open_file(AT_FDCWD, path, flags, rest);
    va_end(rest);
    return file;
}

int mkdirat(int dir, const char *path, mode_t mode)
{
    if (syscall(SYS_mkdirat, dir, path, mode) != 0)
        return -1;
    record_entry(MKDIR, dir, path);
    return 0;
}

int linkat(int from_dir, const char *from, int dir, const char *path, int flags)
{
    if (syscall(SYS_linkat, from_dir, from, dir, path, flags) != 0)
        return -1;
    record_entry(LINK, dir, path);
    return 0;
}

int unlinkat(int dir, const char *path, int flags)
{
    if (syscall(SYS_unlinkat, dir, path, flags) != 0)
        return -1;
    record_entry(REMOVE, dir, path);
    return 0;
}

int unlink(const char *path)
{
    return unlinkat(AT_FDCWD, path, 0);
}

int rmdir(const char *path)
{
    return unlinkat(AT_FDCWD, path, AT_REMOVEDIR);
}

int renameat(int from_dir, const char *from, int to_dir, const char *to)
{
    char names[2 * NAME_MAX + 2];
    if (renameat2(from_dir, from, to_dir, to, 0) != 0)
        return -1;
    int size = snprintf(names, sizeof names, "%s%c%s", name_in(from), '\0', name_in(to));
    record(RENAME, 0, parent_of(from_dir, from), parent_of(to_dir, to), names, (size_t)size);
    return 0;
}

/* Files and sockets */

static void record_reply(int file, ssize_t sent)
{
    struct sockaddr_in peer = {0};
    socklen_t size = sizeof peer;
    if (syscall(SYS_getpeername, file, &peer, &size) == 0 && peer.sin_family == AF_INET)
        record(REPLY, 0, ntohs(peer.sin_port), (uint64_t)sent, NULL, 0);
}

ssize_t write(int file, const void *data, size_t size)
{
    ssize_t done = syscall(SYS_write, file, data, size);
    int error = errno; /* libuv writes from signal handlers. */
    if (done > 0 && inode_of(file))
        record_change(WRITE, file, lseek(file, 0, SEEK_CUR) - done, 0, data, (size_t)done);
    else if (done > 0)
        record_reply(file, done);
    errno = error;
    return done;
}

ssize_t writev(int file, const struct iovec *parts, int count)
{
    ssize_t done = syscall(SYS_writev, file, parts, count);
    if (done > 0)
        record_reply(file, done);
    return done;
}

ssize_t pwrite(int file, const void *data, size_t size, off_t offset)
{
    ssize_t done = syscall(SYS_pwrite64, file, data, size, offset);
    if (done > 0)
        record_change(WRITE, file, offset, 0, data, (size_t)done);
    return done;
}

int ftruncate(int file, off_t size)
{
    if (syscall(SYS_ftruncate, file, size) != 0)
        return -1;
    record_change(RESIZE, file, size, 0, NULL, 0);
    return 0;
}

int fallocate(int file, int mode, off_t offset, off_t length)
{
    struct stat status;
    if (syscall(SYS_fallocate, file, mode, offset, length) != 0)
        return -1;
    if (mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE))
        record_change(PUNCH, file, offset, length, NULL, 0);
    if (!(mode & FALLOC_FL_KEEP_SIZE) && fstat(file, &status) == 0)
        record_change(RESIZE, file, status.st_size, 0, NULL, 0);
    return 0;
}

int fsync(int file)
{
    record_change(FSYNC_BEGIN, file, gettid(), 0, NULL, 0);
    if (gettid() != server)
        usleep(BACKGROUND_FSYNC_US);
    record_change(FSYNC_END, file, gettid(), 0, NULL, 0);
    return 0;
}

int fdatasync(int file)
{
    return fsync(file);
}

/* The server is built with 64-bit offsets, so it calls these names. */
int open64(const char *, int, ...) __attribute__((alias("open")));
int openat64(int, const char *, int, ...) __attribute__((alias("openat")));
ssize_t pwrite64(int, const void *, size_t, off_t) __attribute__((alias("pwrite")));
int ftruncate64(int, off_t) __attribute__((alias("ftruncate")));
int fallocate64(int, int, off_t, off_t) __attribute__((alias("fallocate")));
