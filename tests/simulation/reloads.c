/* Replaces an engine's data by what it loads from a file, as a restart or a full sync does. */
#include "core/rdb/load.h"
#include "core/rdb/save.h"
#include "tests/simulation/world.h"

static int append(void *file, const void *data, size_t size)
{
    buffer_append(file, data, size);
    return 0;
}

static bool read_at(void *file, uint64_t offset, void *bytes, size_t size)
{
    memcpy(bytes, ((struct buffer *)file)->data + offset, size);
    return true;
}

static const char *use_shelf(void *file, struct rdb_spill_file named)
{
    (void)file;
    return named.number == 1 ? NULL : "there is no such file";
}

static void drop_data(struct keyspace *keyspace)
{
    for (int db = 0; db < keyspace->db_count; db++)
        db_clear(&keyspace->dbs[db]);
    trash_empty(&keyspace->trash, SIZE_MAX);
}

void take_reload_step(struct world *world)
{
    struct engine *from = choose(world, 4) ? &world->primary : &world->follower,
                  *to = choose(world, 3) == 0 ? from : &world->follower;
    struct shelf *shelf = &world->shelves[to == &world->follower];
    struct buffer file = {0};
    struct rdb_sink sink = {append, &file, .is_native = choose(world, 4)};
    sink.spill_file.number = sink.is_native && choose(world, 3);
    buffer_printf(&world->steps, "\nthe %s reloads",
                  to == &world->primary ? "primary" : "follower");
    require(world, rdb_save(&from->keyspace, 0, &sink) == 0, "the data can be saved");

    struct rdb_source source = {read_at, &file, file.length, .use_spill_file = use_shelf};
    if (!sink.spill_file.number) {
        struct rdb_result checked = rdb_check(&to->keyspace, &source);
        require(world, !checked.error, checked.error);
        require(world, checked.keys == keyspace_count(&from->keyspace), "a check counts the keys");
    }
    shelf->keeps_dropped = true;
    drop_data(&to->keyspace);
    shelf_unpair(&world->shelves[0]);
    if (from != to && sink.spill_file.number)
        shelf_pair(&world->shelves[0], shelf);
    cold_set_replaying(world->follower.keyspace.cold, world->shelves[0].twin);
    const char *error = rdb_load(&to->keyspace, &source, DB_BEFORE_ALL_DEADLINES).error;
    shelf->keeps_dropped = false;
    require(world, !error, error);
    simulation_totals.claimed += sink.spill_file.number && shelf->used > 0;
    buffer_free(&file);
}
