/* Finding the AOF that belongs to a server, before anything is loaded. Paths are relative to the
 * working directory, which must be the `dir` setting. */
#ifndef SERVER_PERSIST_RECOVERY_DISCOVERY_H
#define SERVER_PERSIST_RECOVERY_DISCOVERY_H

#include "server/persist/files.h"

struct config;
struct store;

enum { DISCOVERY_PATH_SIZE = 3 * FILES_NAME_SIZE };

/* Sets store->aof.name. If that AOF exists or is to be kept, opens and locks its directory and
 * reads its manifest. `config` has the settings of the server that owns the files. On failure,
 * reports the reason and returns false. */
bool discovery_find_aof(struct store *store, const struct config *config);
/* Call before loading the snapshot. Reports it and returns false if an AOF of another name may have
 * newer data. */
bool discovery_check_other_aofs(const struct store *store);

/* Returns true also if the path cannot be examined, so that loading it reports the real error. */
bool discovery_exists(const char *path);
/* Returns whether this user lacks the permission to read a file. */
bool discovery_is_denied(const char *path);
bool discovery_has_manifest(const struct store *store, const char *prefix);
/* Builds in `path`, and returns, the path of the file `name` in the AOF's directory. */
const char *discovery_aof_path(const struct store *store, const char *name,
                               char path[DISCOVERY_PATH_SIZE]);
/* Reports that another server has locked `name`, and returns false. */
bool discovery_refuse_shared(const struct store *store, const char *name);

#endif
