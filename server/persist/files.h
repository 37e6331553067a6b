/* File operations for writing data durably. Names are relative to the open directory `dir`.
 * Functions that can fail return 0, an errno or one of the FILES_* error codes. */
#ifndef SERVER_PERSIST_FILES_H
#define SERVER_PERSIST_FILES_H

#include "core/keyspace/db.h"

#include <uv.h>

enum { FILES_NAME_SIZE = 256 };
enum { FILES_STAT_BLOCK = 512 }; /* The unit of `st_blocks`. */

/* Error codes for failures that no errno describes well. */
enum {
    FILES_IN_USE = -1,
    FILES_MOUNT_POINT = -2,
    FILES_WRITER_KILLED = -3,
    FILES_NOT_REGULAR = -4,
    FILES_SPILL_NOT_SYNCED = EOWNERDEAD, /* An errno, so that it can be a child's exit status. */
};
/* Returns the message for an errno, a FILES_* error code or RDB_UNREADABLE. */
const char *files_explain(int error);

static inline bool files_is_disk_full(int error)
{
    return error == ENOSPC || error == EDQUOT;
}

/* Returns a file's modification time in Unix milliseconds. */
int64_t files_modified_ms(const struct stat *status);

/* Builds in `unused`, and returns, a name "<label>-<UTC time>-<name>" that no file in `dir` has. */
const char *files_dated(int dir, const char *label, const char *name, char unused[FILES_NAME_SIZE]);
/* Counts the files in `dir` that are named as files_dated() does for this label and name. It opens
 * no descriptor, so it keeps the locks of files_lock(). */
int files_count_dated(int dir, const char *label, const char *name, size_t *count);
/* The label of a data file that the server has not loaded, and must not overwrite. */
#define FILES_SET_ASIDE "set-aside"
/* Builds in `temporary`, and returns, the name under which the next version of `name` is
 * written. */
const char *files_temporary(const char *name, char temporary[FILES_NAME_SIZE]);

/* Creates an empty file, replacing any file of that name. The caller closes *file. */
int files_create(int dir, const char *name, int *file);
/* Creates an unnamed file, accessible only to its owner, in the directory with the path `dir`. The
 * caller closes *file. */
int files_create_scratch(const char *dir, int *file);
/* files_write() and files_write_at() write all `size` bytes. A failure may leave some of them
 * written. */
int files_write(int file, const void *data, size_t size);
int files_write_at(int file, uint64_t offset, const void *data, size_t size);
/* Reads exactly `size` bytes. Returns EIO if the file ends first. */
int files_read(int file, uint64_t offset, void *data, size_t size);
/* Copies `size` bytes at `offset` in `from` to a new file, and fsyncs the file and its directory. A
 * failure leaves no file behind. */
int files_copy(int from, uint64_t offset, uint64_t size, int dir, const char *name);
/* Atomically replaces the regular file at an absolute path, keeping its mode and, if possible, its
 * owner. `locked_dir` is the directory that files_lock() was used on. If the file is in it, that
 * descriptor is used for the fsync, because closing another one would release the locks. */
int files_replace(const char *path, const void *data, size_t size, int locked_dir);
/* Fsyncs a directory. If the file system does not support that, warns once and returns 0. */
int files_sync_dir(int dir);

/* Freeing the disk blocks of a large file is slow, so files_rename(), files_remove() and
 * files_close() leave that to a background thread. */

/* Renames `temporary` to `name`. The rename is durable once the directory has been fsynced. */
int files_rename(uv_loop_t *loop, int dir, const char *temporary, const char *name);
void files_remove(uv_loop_t *loop, int dir, const char *name);
/* Does nothing if `file` is -1. */
void files_close(uv_loop_t *loop, int file);
/* Returns the disk space that the background thread has yet to free. */
uint64_t files_bytes_being_freed(void);

/* Locks a name in a directory until it is unlocked or this process ends. Returns false if another
 * process holds the lock. This is a record lock on the directory itself: it leaves no file behind
 * and a child does not inherit it, but closing any descriptor of that directory releases it. */
bool files_lock(int dir, const char *name);
void files_unlock(int dir, const char *name);
/* Locks every name in a directory. Returns false if another process holds a lock on any. */
bool files_lock_all(int dir);

#endif
