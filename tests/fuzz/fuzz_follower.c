/* Fuzzes a replica with bytes from its primary, split at arbitrary points. The replication backlog
 * must hold exactly the bytes that have been applied. */
#include "fuzz.h"

#include "core/base/mem.h"
#include "core/rdb/load.h"
#include "server/commands/families.h"
#include "server/replication/follower.h"

static struct buffer copy;

static int store_snapshot(struct follower *follower, struct slice bytes)
{
    (void)follower;
    buffer_append(&copy, bytes.data, bytes.length);
    return 0;
}

static int64_t no_time(const struct engine *engine)
{
    (void)engine;
    return 0;
}

static void on_flushed(struct engine *engine, bool in_transaction)
{
    (void)engine, (void)in_transaction;
}

/* Disables a command. With a few bytes, some commands create a string of a gigabyte, which is valid
 * but too much for the fuzzer. */
static void leave_out(struct engine *engine, const char *name)
{
    static const struct command_row harmless = {"", .arity = 1};
    struct command *command = command_find(&engine->commands, slice_of(name));
    command->row = &harmless;
    command->name_length = 0;
}

static void load_copy(struct follower *follower)
{
    struct keyspace *keyspace = &follower->session.engine->keyspace;
    struct slice bytes = {copy.data, copy.length};
    struct rdb_source source = rdb_source_of(&bytes);
    struct rdb_result checked = rdb_check(keyspace, &source);
    assert(keyspace_count(keyspace) == 0);
    assert(follower->snapshot_received == copy.length);
    if (checked.error || checked.position.db >= keyspace->db_count) {
        follower_break(follower, "a bad copy");
        return;
    }
    struct rdb_result loaded = rdb_load(keyspace, &source, DB_BEFORE_ALL_DEADLINES);
    assert(!loaded.error);
    assert(loaded.offset == checked.offset);
    follower_adopt_snapshot(follower, loaded.position.db);
    follower_run(follower);
}

static void check_backlog(const struct follower *follower, const uint8_t *end_of_input)
{
    const struct repl_backlog *backlog = follower->backlog;
    const uint8_t *applied = end_of_input - follower->input.length;
    for (uint64_t offset = backlog->start; offset < backlog->end;) {
        struct slice kept = repl_backlog_at(backlog, offset);
        assert(memcmp(kept.data, applied - (backlog->end - offset), kept.length) == 0);
        offset += kept.length;
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const struct host host = {no_time, no_time, .flushed = on_flushed};
    if (size == 0)
        return 0;
    size_t used = mem_used();
    struct engine engine;
    struct config config;
    struct repl_backlog backlog = {0};
    struct team team = {.is_replica = true, .candidacy.token = "0123456789abcdef"};
    struct follower follower = {&config, &backlog, &team, store_snapshot};
    config_init(&config);
    engine_init(&engine, &host, 4);
    families_add(&engine.commands);
    engine_configure(
        &engine, &(struct engine_settings){.slowlog_slower_than = -1, .list_max_listpack_size = 2});
    leave_out(&engine, "setrange");
    leave_out(&engine, "setbit");
    leave_out(&engine, "bitfield");
    engine.role.is_replica = engine.keyspace.only_hides_expired = true;
    repl_backlog_reset(&backlog, NULL, 0);
    backlog.is_kept = data[0] & 1;
    follower_init(&follower, &engine);
    follower_start_handshake(&follower);

    size_t at = 1;
    for (size_t piece; at < size && follower.state < FOLLOWER_BROKEN; at += piece) {
        piece = MIN(size - at, 1 + (size_t)data[0] / 2);
        buffer_append(&follower.input, data + at, piece);
        follower_run(&follower);
        if (follower.state == FOLLOWER_HAS_SNAPSHOT)
            load_copy(&follower);
    }
    check_backlog(&follower, data + at);
    assert(*team.candidacy.token || !team.candidacy.is_in_sync);

    follower_free(&follower);
    repl_backlog_free(&backlog);
    engine_free(&engine);
    config_free(&config);
    buffer_free(&copy);
    assert(mem_used() == used);
    return 0;
}
