#include "server/persist/loading.h"

#include "server/persist/store.h"
#include "server/system/clock.h"
#include "server/system/log.h"
#include "server/system/signals.h"

#include <inttypes.h>

/* Clients are first served after FIRST_ATTEND_MS, so a shorter load causes no -LOADING errors. */
enum { FIRST_ATTEND_MS = 50, ATTEND_EVERY_MS = 2 };

void loading_begin(struct store *store, uint64_t total_bytes)
{
    engine_set_loading(store->engine, true);
    store->loading = (struct loading){clock_ms(), total_bytes,
                                      .attend_at_ms = clock_steady_ms() + FIRST_ATTEND_MS};
}

bool loading_attend(struct store *store)
{
    int64_t before = clock_steady_ms();
    if (before >= store->loading.attend_at_ms) {
        store->attend(store);
        /* However many clients there are, they get at most a tenth of the time. */
        int64_t after = clock_steady_ms();
        store->loading.attend_at_ms = after + MAX(ATTEND_EVERY_MS, 9 * (after - before));
    }
    return !store->engine->stopped && !signals_stop_is_pending();
}

struct rdb_result loading_load_rdb(struct store *store, struct rdb_source source, int64_t now)
{
    source.take_script = kept_scripts_collect;
    source.scripts = &store->engine->kept_scripts;
    source.take_library = kept_libraries_collect;
    source.libraries = &store->engine->kept_libraries;
    return rdb_load(&store->engine->keyspace, &source, now);
}

void loading_drop_data(struct store *store)
{
    enum { FREED_PER_STEP = 4096 };
    struct keyspace *keyspace = &store->engine->keyspace;
    for (int db = 0; db < keyspace->db_count; db++)
        db_clear(&keyspace->dbs[db]);
    kept_libraries_clear(&store->engine->kept_libraries);
    while (keyspace->trash.count > 0) {
        trash_empty(&keyspace->trash, FREED_PER_STEP);
        loading_attend(store);
    }
}

void loading_leave_tail(struct store *store, const char *path, uint64_t end, uint64_t size)
{
    store->loading.left_out_bytes += size - end;
    store->loading.has_broken_write |= end == size;
    if (end < size)
        log_write(LOG_WARNING,
                  "Warning: %s has a torn tail. Its last %" PRIu64 " bytes, from offset %" PRIu64
                  ", are left out",
                  path, size - end, end);
    else
        log_write(
            LOG_WARNING,
            "Warning: a write in %s is not as it was made. Its commands are whole, and were loaded",
            path);
}
