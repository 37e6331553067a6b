/* The simulation's main loop, with the host callbacks of the engines and the owner callbacks of the
 * clients' sessions. */
#include "core/base/hash.h"
#include "core/base/mem.h"
#include "proto/parser.h"
#include "server/commands/families.h"
#include "server/engine/session_end.h"
#include "server/engine/upkeep.h"
#include "server/engine/waiting/waiters.h"
#include "server/script/scripts.h"
#include "tests/simulation/world.h"

#include <stdio.h>
#include <stdlib.h>

enum { MOST_JOBS_PER_STEP = 8 };

struct simulation_totals simulation_totals;

size_t choose(struct world *world, size_t bound)
{
    return world->choices < world->end_of_choices ? *world->choices++ % bound : 0;
}

void fail(const struct world *world, const char *rule)
{
    for (size_t i = 0; i < world->steps.length; i++)
        if (world->steps.data[i] == '\r')
            fputc(world->steps.data[++i] == '\n' ? ' ' : '?', stderr);
        else
            fputc(world->steps.data[i], stderr);
    fprintf(stderr, "\nThis does not hold: %s\n", rule);
    abort();
}

/* The host */

static int64_t steady_ms(const struct engine *engine)
{
    return CONTAINER_OF(engine, struct world, primary)->now_ms;
}

static int64_t unix_ns(const struct engine *engine)
{
    return steady_ms(engine) * NS_PER_MS;
}

static void discard_log(enum log_level level, const char *format, ...)
{
    (void)level, (void)format;
}

/* The follower's clock. It is far in the future, to check that replaying the journal has the same
 * result at any time. */
static int64_t much_later(const struct engine *engine)
{
    (void)engine;
    return INT64_MAX / 2;
}

static void start_engine(struct world *world, struct engine *engine, const struct host *host)
{
    /* Each engine gets its own small limits, so that values take every encoding. */
    struct map_limits limits = {(int64_t)choose(world, 5), 64, .integers = 2};
    engine_init(engine, host, LEASE_DATABASE + 1);
    shelf_attach(&world->shelves[engine == &world->follower], engine->keyspace.cold);
    families_add(&engine->commands);
    COMMAND_TABLE_ADD(&engine->commands, eval);
    engine_configure(
        engine, &(struct engine_settings){.longest_string = 1 << 20,

                                          .slowlog_slower_than = -1,
                                          .compresses = true,
                                          .scripts = true,
                                          .script_memory = 1 << 20,
                                          .list_max_listpack_size = 1 + (int64_t)choose(world, 6),
                                          .hash = limits,
                                          .set = limits,
                                          .zset = limits,
                                          .stream = {0, limits.count}});
}

/* Compresses data into tiny blocks, which are kept even if they do not shrink, or are spilled. */
static void compress_by_chance(struct world *world)
{
    struct cold *cold = (choose(world, 4) ? &world->primary : &world->follower)->keyspace.cold;
    cold->block_bytes = 4 + choose(world, 24);
    cold->most_percent = choose(world, 8) ? 10000 : 1;
    cold->deep_bytes = cold->block_bytes * choose(world, 16);
    cold->settings.machine_memory = choose(world, 2) ? SIZE_MAX : 0;
    cold_apply_settings(cold, &cold->settings);
    cold_set_loading(cold, choose(world, 2));
    cold_tick(cold, 1000, false);
    if (choose(world, 8) == 0)
        cold_compact_spill_file(cold);
    for (size_t steps = choose(world, 12); steps > 0; steps--)
        cold_work(cold);
    cold_set_eagerness(cold, (enum cold_eagerness)choose(world, 3));
    world->shelves[0].is_full = choose(world, 8) == 0;
    if (choose(world, 2))
        shelf_squeeze(cold, 0, choose(world, 3));
    simulation_totals.spilled += cold_stats(cold)->spilled_blocks;
    simulation_totals.compressed_values += cold_stats(cold)->compressed_values;
    simulation_totals.spilled_values += cold_stats(cold)->spilled_values;
    simulation_totals.blocks += cold_stats(cold)->blocks;
}

/* Removes maxmemory, or sets it close to the memory in use, which includes both engines. */
static void limit_by_chance(struct world *world)
{
    struct engine_settings settings = world->primary.settings;
    settings.maxmemory = choose(world, 3) ? 0 : mem_counted() - 2000 + 100 * choose(world, 80);
    settings.spills = choose(world, 2);
    settings.compresses = choose(world, 8);
    settings.evicts =
        settings.maxmemory ? (enum cold_eviction)choose(world, 3) : COLD_EVICTS_NOTHING;
    engine_configure(&world->primary, &settings);
}

static void on_unit(struct journal_reader *reader)
{
    struct world *world = CONTAINER_OF(reader, struct world, reader);
    simulation_totals.units++;
    world->shelves[0].fails_in = 0;
    bool is_eviction = world->primary.stats.evicted_keys > world->evictions_seen;
    if (is_eviction)
        check_eviction(world);
    world->evictions_seen = world->primary.stats.evicted_keys;
    simulation_totals.evicted += is_eviction;
    follow_unit(world);
    check_same_data(world);
    check_jobs(world);
}

static void on_expiry(struct db *db, struct slice name, void *engine)
{
    struct world *world = CONTAINER_OF(engine, struct world, primary);
    world->shelves[0].fails_in = 0;
    note_expired_jobs(world, *table_find(&db->keys.table, name, hash_of(name)));
    world->engine_on_expiry(db, name, engine);
}

/* The clients */

static void on_wake(struct session *session)
{
    const struct client *client = CONTAINER_OF(session, struct client, session);
    bool timed_out = memcmp(session->out.bytes.data, "*-1", 3) == 0;
    ++*(timed_out ? &simulation_totals.timed_out : &simulation_totals.served);
    require(client->world, !timed_out || client->world->now_ms > client->wait_ends_ms,
            "no timeout comes early");
}

static bool check_alive(struct session *session)
{
    if (!CONTAINER_OF(session, struct client, session)->has_left)
        return true;
    simulation_totals.left_unheard++;
    session_abandon(session);
    return false;
}

/* Marks all the client's offered jobs as accepted or as refused. */
static void settle_offers(struct client *client, bool accepted)
{
    struct world *world = client->world;
    for (struct job *job = world->jobs; job < world->jobs + world->job_count; job++)
        if (job->state == JOB_OFFERED && job->producer == client)
            job->state = accepted ? JOB_ACCEPTED : JOB_REFUSED;
}

static void forget_offers(const struct client *client)
{
    struct world *world = client->world;
    for (struct job *job = world->jobs; job < world->jobs + world->job_count; job++)
        if (job->state == JOB_OFFERED && job->producer == client)
            job->producer = NULL;
}

static void connect_client(struct world *world, size_t number)
{
    static const struct session_owner owner = {.wake = on_wake, .check_alive = check_alive};
    static uint64_t last_id;
    struct client *client = &world->clients[number];
    *client = (struct client){.world = world, .is_worker = number % 2};
    session_init(&client->session, &world->primary, &owner);
    client->session.id = ++last_id;
    settle_offers(client, false);
}

void run_line(struct world *world, struct session *session, struct buffer *line)
{
    buffer_append(&world->steps, line->data, line->length);
    buffer_append(line, "\n", 1);
    struct parser *parser = parser_new();
    parser_feed(parser, line->data, line->length);
    dispatch(session, parser_peek(parser, &(struct parser_limits){SIZE_MAX}, &(size_t){0}), NULL,
             &(struct stopwatch){session, unix_ns(&world->primary)});
    *buffer_reserve(&session->out.bytes, 1) = '\0';
    parser_free(parser);
    buffer_free(line);
}

static void send_request(struct client *client)
{
    struct world *world = client->world;
    struct buffer line = {0}, *replies = &client->session.out.bytes;
    invent_request(client, &line);
    replies->length = client->counted = 0;
    run_line(world, &client->session, &line);

    require(world, (replies->length == 0) == (client->session.waiter != NULL),
            "a client is answered or waits");
    if (replies->length > 0 && memmem(replies->data, replies->length, "\n-OOM", 5))
        forget_offers(client); /* A script in the transaction was refused, and the rest ran. */
    if (!client->session.transaction && replies->length > 0) /* A push's count, or EXEC's array. */
        settle_offers(client, strchr(":*", replies->data[0]) && replies->data[1] != '-');
}

static void check_waits(struct world *world)
{
    for (struct client *client = world->clients; client < world->clients + CLIENTS; client++) {
        struct slice queue = slice_of(client->awaited);
        if (!client->session.waiter)
            continue;
        require(world, world->now_ms <= client->wait_ends_ms, "no timeout comes late");
        require(world, !table_find(&client->session.db->keys.table, queue, hash_of(queue)),
                "nobody waits for a job that is there");
    }
}

static void take_step(struct world *world)
{
    size_t kind = choose(world, 46), number = choose(world, CLIENTS);
    struct client *client = &world->clients[number];
    if (kind < 3) {
        world->earlier_ms = world->now_ms;
        world->now_ms += (int64_t)choose(world, 200);
        buffer_printf(&world->steps, "\nthe time is %lld", (long long)world->now_ms);
        waiters_time_out(&world->primary);
    } else if (kind == 3) {
        buffer_printf(&world->steps, "\nupkeep");
        upkeep_run(&(struct upkeep){0}, &world->primary, 0);
    } else if (kind == 4) {
        buffer_printf(&world->steps, "\nclient %zu leaves", number);
        client->has_left = true;
    } else if (kind <= 6) {
        buffer_printf(&world->steps, "\npacking");
        limit_by_chance(world);
        compress_by_chance(world);
    } else if (kind == 45) {
        take_reload_step(world);
    } else if (kind >= 42) {
        take_unheard_step(world);
    } else if (kind >= 32) {
        take_lease_step(world);
    } else if (client->has_left) {
        buffer_printf(&world->steps, "\nclient %zu is missed, and comes back", number);
        session_free(&client->session);
        connect_client(world, number);
    } else if (!client->session.waiter) {
        buffer_printf(&world->steps, "\nclient %zu: ", number);
        const struct cold_stats *stats = cold_stats(world->primary.keyspace.cold);
        uint64_t failed = stats->failed_reads;
        cold_cache_empty(world->primary.keyspace.cold);
        world->shelves[0].fails_in =
            stats->spilled_blocks + stats->spilled_values > 0 ? choose(world, 4) : 0;
        simulation_totals.full += engine_is_over_limit(&world->primary);
        send_request(client);
        world->shelves[0].fails_in = 0;
        simulation_totals.unreadable += stats->failed_reads - failed;
    }
    check_same_data(world);
    check_jobs(world);
    check_waits(world);
    check_leases(world);
}

void simulate(const uint8_t *choices, size_t count)
{
    static const struct host primary_host = {unix_ns, steady_ms, discard_log},
                             follower_host = {much_later, much_later};
    static const struct session_owner replay_owner = {.is_replay = true};
    struct world world = {.reader.on_unit = on_unit,
                          .now_ms = 1000,
                          .choices = choices,
                          .end_of_choices = choices + count};
    size_t used = mem_used(), uncounted = mem_uncounted();
    hash_seed((uint64_t[]){choose(&world, 256), 2, 3});
    world.queues = choose(&world, 4) ? 3 : 20;
    start_engine(&world, &world.primary, &primary_host);
    start_engine(&world, &world.follower, &follower_host);
    world.engine_on_expiry = world.primary.keyspace.on_expiry;
    world.primary.keyspace.on_expiry = on_expiry;
    journal_add_reader(&world.primary.journal, &world.reader);
    session_init(&world.replay, &world.follower, &replay_owner);
    for (size_t i = 0; i < CLIENTS; i++)
        connect_client(&world, i);
    for (size_t i = 0; i < LESSEES; i++)
        connect_lessee(&world, &world.leases.lessees[i]);
    connect_unheard(&world);

    while (world.choices < world.end_of_choices && world.job_count + MOST_JOBS_PER_STEP < MOST_JOBS)
        take_step(&world);

    for (size_t i = 0; i < CLIENTS; i++)
        session_free(&world.clients[i].session);
    for (size_t i = 0; i < LESSEES; i++)
        session_free(&world.leases.lessees[i].session);
    session_free(&world.unheard.client.session);
    session_free(&world.replay);
    scripts_free(&world.primary);
    shelf_unpair(&world.shelves[0]);
    engine_free(&world.primary);
    engine_free(&world.follower);
    require(&world, mem_used() == used && mem_uncounted() == uncounted,
            "all memory is free in the end");
    for (const struct shelf *shelf = world.shelves; shelf < world.shelves + 2; shelf++) {
        require(&world, shelf->used == 0, "the spill file is empty in the end");
        free(shelf->bytes);
    }
    buffer_free(&world.reader.text.out.bytes);
    buffer_free(&world.steps);
}
