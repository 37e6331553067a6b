#include "server/persist/recovery/databases.h"

#include "core/base/number.h"
#include "core/rdb/format.h"
#include "server/persist/store.h"
#include "server/system/log.h"

#include <inttypes.h>

enum { MOST_DATABASES = 65536 };

bool databases_suffice(const struct datafile *file, int64_t index)
{
    if (index < file->store->engine->keyspace.db_count || index >= MOST_DATABASES)
        return true;
    file->store->loading.failure_is_not_damage = true;
    return log_fatal("cannot load %s: it uses more databases than the 'databases' setting allows. "
                     "Give --databases %" PRId64 " or more, like the server that wrote it",
                     file->path, index + 1);
}

static bool suffice_for_word(const struct datafile *file, const struct request *request, size_t at)
{
    int64_t index;
    return at >= request->argc || !number_parse_integer(command_word(request, at), &index) ||
           databases_suffice(file, index);
}

bool databases_suffice_for_command(const struct datafile *file, const struct request *request)
{
    struct slice name = command_word(request, 0);
    if (slice_is(name, "select"))
        return suffice_for_word(file, request, 1);
    if (slice_is(name, "move"))
        return suffice_for_word(file, request, 2);
    if (slice_is(name, "swapdb"))
        return suffice_for_word(file, request, 1) && suffice_for_word(file, request, 2);
    /* In COPY, only the value of the option DB is a number after the keys. */
    return !slice_is(name, "copy") ||
           (suffice_for_word(file, request, 4) && suffice_for_word(file, request, 5));
}

/* Damage can look like a missing database. A real index is followed by RDB_RESIZE_DB. */
bool databases_suffice_for_snapshot(struct datafile *file, const struct rdb_result *result)
{
    return !result->missing_db || (uint8_t)datafile_byte(file, result->offset) != RDB_RESIZE_DB ||
           databases_suffice(file, (int64_t)MIN(result->missing_db, MOST_DATABASES));
}
