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

/* The loader stops just after the index. That lies between two opcodes, and takes 1, 2 or 5 bytes.
 */
bool databases_suffice_for_snapshot(struct datafile *file, uint64_t offset)
{
    enum { BEFORE = 6, FORM_14_BITS = 0x40, FORM_32_BITS = 0x80 };
    struct slice near =
        offset < BEFORE ? slice_of("") : datafile_at(file, offset - BEFORE, offset + 1);
    if (near.length <= BEFORE || (uint8_t)near.data[BEFORE] != RDB_RESIZE_DB)
        return true;
    const uint8_t *end = (const uint8_t *)near.data + BEFORE;
    if (end[-2] == RDB_SELECT_DB && end[-1] < FORM_14_BITS)
        return databases_suffice(file, end[-1]);
    if (end[-3] == RDB_SELECT_DB && end[-2] >= FORM_14_BITS && end[-2] < FORM_32_BITS)
        return databases_suffice(file, (end[-2] - FORM_14_BITS) << 8 | end[-1]);
    if (end[-6] == RDB_SELECT_DB && end[-5] == FORM_32_BITS && !end[-4] && !end[-3])
        return databases_suffice(file, end[-2] << 8 | end[-1]);
    return true;
}
