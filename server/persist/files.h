/* The steps that durable files are made with. Names are relative to an open directory.
 * Functions that can fail give 0, an errno or one of the errors below. */
#ifndef SERVER_PERSIST_FILES_H
#define SERVER_PERSIST_FILES_H

#include "core/keyspace/db.h"

#include <uv.h>

enum { FILES_NAME_SIZE = 256 };

/* Causes for which any errno would mislead. */
enum { FILES_IN_USE = -1, FILES_MOUNT_POINT = -2, FILES_WRITER_KILLED = -3 };
const char *files_explain(int error);

/* The name under which the next version of a file is written. */
const char *files_temporary(const char *name, char temporary[FILES_NAME_SIZE]);

/* A new, empty file, in place of any of that name. */
int files_create(int dir, const char *name, int *file);
/* One without a name, in the directory of that path, for its owner alone. */
int files_create_scratch(const char *dir, int *file);
int files_write(int file, const void *data, size_t size);
int files_write_at(int file, uint64_t offset, const void *data, size_t size);
/* All of `size` bytes. The end of the file is EIO. */
int files_read(int file, uint64_t offset, void *data, size_t size);
/* Make a synced file of `size` bytes that start at `offset` in another. A failure leaves none. */
int files_copy(int from, uint64_t offset, uint64_t size, int dir, const char *name);
/* Replace the regular file at an absolute path at one stroke, keeping its mode and if possible its
 * owner. `locked_dir` is a directory of which no descriptor may be closed. */
int files_replace(const char *path, const void *data, size_t size, int locked_dir);
/* Where the file system cannot sync a directory at all, that is no error. */
int files_sync_dir(int dir);

/* Freeing a large file's blocks takes long, so these leave that to another thread. */

/* It lasts once the directory is synced. */
int files_rename(uv_loop_t *loop, int dir, const char *temporary, const char *name);
void files_remove(uv_loop_t *loop, int dir, const char *name);
/* Takes -1. */
void files_close(uv_loop_t *loop, int file);

/* Claim a name in a directory for as long as this process lives. False if another has it.
 * This is a record lock on the directory itself: it leaves no file behind and a child does not
 * inherit it, but closing any descriptor of that directory drops it. */
bool files_lock(int dir, const char *name);

#endif
