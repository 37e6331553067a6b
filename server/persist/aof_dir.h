/* The log's directory. The manifest decides what counts: a file is made before a manifest names it
 * and removed only after none does, and no name is used twice. So a crash between any two steps
 * leaves a log that loads. Functions that can fail give 0 or an error of files.h. */
#ifndef SERVER_PERSIST_AOF_DIR_H
#define SERVER_PERSIST_AOF_DIR_H

#include "server/persist/manifest.h"

struct aof_dir {
    bool is_open;
    int fd;
    uv_loop_t *loop;
    char prefix[FILES_NAME_SIZE], manifest_name[FILES_NAME_SIZE];
    struct manifest manifest;
    int64_t last_base, last_increment; /* The highest sequence numbers in use. */
};

/* Create the directory if need be, and claim it: FILES_IN_USE if another server has. Reads no
 * manifest. */
int aof_dir_open(struct aof_dir *dir, uv_loop_t *loop, int parent, const char *name,
                 const char *prefix);
void aof_dir_close(struct aof_dir *dir);

/* A name for a new incremental file. */
int aof_dir_name_increment(struct aof_dir *dir, struct manifest_file *increment);
/* Add such a file to the manifest. */
int aof_dir_append(struct aof_dir *dir, const struct manifest_file *increment);

/* A file to write the next base to. */
int aof_dir_create_base(struct aof_dir *dir, int *file);
void aof_dir_discard_base(struct aof_dir *dir);
/* Make the log that base, which has been synced, and one incremental file. Removes all others.
 * After a failure the old manifest holds or, with *in_doubt, either may. */
int aof_dir_commit_base(struct aof_dir *dir, const struct manifest_file *increment, bool *in_doubt);

/* Whether a first manifest was being written when the last server stopped. */
bool aof_dir_was_interrupted(const struct aof_dir *dir);
/* The bytes of the files in the manifest, or of its base alone. */
uint64_t aof_dir_size(const struct aof_dir *dir, bool only_base);

#endif
