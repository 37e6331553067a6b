/* Recognizes files that were written with more `databases` than there are now. That is no damage,
 * and to load around it would put data in the wrong database.
 *
 * Each function returns whether loading may go on. If not, it has named the setting to give. */
#ifndef SERVER_PERSIST_RECOVERY_DATABASES_H
#define SERVER_PERSIST_RECOVERY_DATABASES_H

#include "core/rdb/load.h"
#include "proto/request.h"
#include "server/persist/datafile.h"

/* For a database's index. One that no setting allows is damage, and passes. */
bool databases_suffice(const struct datafile *file, int64_t index);
/* For a command that is about to be replayed. */
bool databases_suffice_for_command(const struct datafile *file, const struct request *request);
/* For a snapshot whose loading has failed. */
bool databases_suffice_for_snapshot(struct datafile *file, const struct rdb_result *result);

#endif
