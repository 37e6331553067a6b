/* The AOF directory: its manifest, base file, incremental files and spill file.
 *
 * Only the files listed in the manifest, and the spill file that the base refers to, are part of
 * the AOF. A file is created before any manifest lists it and removed only when none does, and no
 * name is used twice. A crash between any two steps therefore leaves an AOF that loads.
 *
 * Functions that can fail return 0 or an error code of files.h. */
#ifndef SERVER_PERSIST_AOF_AOF_DIR_H
#define SERVER_PERSIST_AOF_AOF_DIR_H

#include "server/persist/aof/manifest.h"

struct aof_dir {
    bool is_open;
    int fd, parent;
    char claim[2 * FILES_NAME_SIZE]; /* The name that is locked in `parent`. */
    uv_loop_t *loop;
    char prefix[FILES_NAME_SIZE], manifest_name[FILES_NAME_SIZE];
    struct manifest manifest;
    bool is_manifest_rebuilt;          /* See lost_manifest.h. */
    int64_t last_base, last_increment; /* The highest sequence numbers in use. */
};

/* Creates the directory `name` in `parent` if necessary, and opens and locks it. Returns
 * FILES_IN_USE if another server holds the lock. Does not read the manifest, and does nothing if
 * `dir` is already open. */
int aof_dir_open(struct aof_dir *dir, uv_loop_t *loop, int parent, const char *name,
                 const char *prefix);
/* Returns whether another server has locked the AOF `prefix`, which must not be this server's. */
bool aof_dir_is_in_use(int parent, const char *name, const char *prefix);
/* Closes and unlocks the directory, if it is open. */
void aof_dir_close(struct aof_dir *dir);

/* Adds every base and incremental file that is there to `found`, which the caller frees. */
int aof_dir_list(struct aof_dir *dir, struct manifest *found);

/* Chooses an unused name for a new incremental file, without creating the file. */
int aof_dir_name_increment(struct aof_dir *dir, struct manifest_file *increment);
/* Adds an incremental file, which must exist, to the manifest on disk. After a failure the file is
 * removed, unless the manifest on disk might list it. */
int aof_dir_append(struct aof_dir *dir, const struct manifest_file *increment);

/* Replaces the pairing in the manifest on disk. After a failure, either one may be there. */
int aof_dir_pair(struct aof_dir *dir, const struct pairing *pairing);
/* Moves an AOF whose manifest has not been read into a new subdirectory, whose name is stored in
 * `folder`. Sets that to "" if there is no such AOF. The spill file numbered `own_spill` stays. */
int aof_dir_set_aside(struct aof_dir *dir, uint64_t own_spill, char folder[FILES_NAME_SIZE]);

/* Creates a spill file with an unused number. The caller closes *file. */
int aof_dir_create_spill(struct aof_dir *dir, uint64_t *number, int *file);
/* Removes every spill file but the one with this number. */
void aof_dir_remove_other_spills(struct aof_dir *dir, uint64_t number);

/* Creates the temporary file for the next base. The caller closes *file. */
int aof_dir_create_base(struct aof_dir *dir, int *file);
/* Removes the temporary file made by aof_dir_create_base(). */
void aof_dir_discard_base(struct aof_dir *dir);
/* Makes the AOF consist of the new base, which the caller has fsynced, and `increment`. Removes all
 * other AOF files. After a failure the old manifest is still in force, unless *in_doubt is set:
 * then a restart may find either manifest. */
int aof_dir_commit_base(struct aof_dir *dir, const struct manifest_file *increment,
                        const struct pairing *pairing, bool *in_doubt);

/* Returns whether a temporary manifest exists, which means that the previous process stopped while
 * it was writing a manifest. */
bool aof_dir_was_interrupted(const struct aof_dir *dir);
/* Returns the total size of the files in the manifest, or the size of the base alone. */
uint64_t aof_dir_size(const struct aof_dir *dir, bool only_base);
/* Examines the base file. Returns zeroes unless it is a snapshot with no commands after it. */
struct snapshot_facts aof_dir_examine_base(const struct aof_dir *dir);
/* Returns the latest modification time of the files in the manifest, in Unix milliseconds. */
int64_t aof_dir_modified_ms(const struct aof_dir *dir);

#endif
