/* The steps that durable files are made with. Names are relative to an open directory.
 * Functions that can fail give 0 or an errno. */
#ifndef SERVER_PERSIST_FILES_H
#define SERVER_PERSIST_FILES_H

#include "core/db.h"

#include <uv.h>

enum { FILES_NAME_SIZE = 256 };

/* The name under which the next version of a file is written. */
const char *files_temporary(const char *name, char temporary[FILES_NAME_SIZE]);

/* A new, empty file, in place of any of that name. */
int files_create(int dir, const char *name, int *file);
int files_write(int file, const void *data, size_t size);
/* All of `size` bytes. The end of the file is EIO. */
int files_read(int file, uint64_t offset, void *data, size_t size);
/* Write a snapshot of the keyspace, and sync it. */
int files_write_snapshot(int file, const struct keyspace *keyspace, bool compress);

/* Freeing a large file's blocks takes long, so these two leave that to another thread. */

/* Rename a synced file and sync the directory. */
int files_commit(uv_loop_t *loop, int dir, const char *temporary, const char *name);
void files_remove(uv_loop_t *loop, int dir, const char *name);

/* Claim a name in a directory for as long as this process lives. False if another has it.
 * This is a record lock on the directory itself: it leaves no file behind and a child does not
 * inherit it, but closing any descriptor of that directory drops it. */
bool files_lock(int dir, const char *name);

#endif
