/* Replays the journal on the follower, compares the two engines, and accounts for every job. */
#include "core/base/hash.h"
#include "core/base/mem.h"
#include "core/types/text.h"
#include "proto/parser.h"
#include "tests/simulation/world.h"

#include <assert.h>

void follow_unit(struct world *world)
{
    struct buffer *bytes = &world->reader.text.out.bytes;
    struct parser *parser = parser_new();
    struct stopwatch watch = {&world->replay, engine_now_ns(&world->follower)};
    size_t commands = 0, count;
    buffer_printf(&world->steps, "    unit ");
    buffer_append(&world->steps, bytes->data, bytes->length);
    parser_feed(parser, bytes->data, bytes->length);
    for (const struct request *request;
         request =
             parser_peek(parser, &(struct parser_limits){SIZE_MAX, .from_journal = true}, &count),
         count > 0;
         parser_take(parser)) {
        const struct command *command = command_for(&world->follower.commands, request);
        require(world, command && !(command->row->flags & (CMD_OURS | CMD_BLOCKING)),
                "the journal has plain commands");
        commands += !world->replay.transaction && strcmp(command->row->name, "select") != 0;
        simulation_totals.transactions += command_is_exec(command);
        world->shelves[1].shows_losses = true;
        dispatch(&world->replay, request, NULL, &watch);
        world->shelves[1].shows_losses = false;
    }
    require(world, parser_is_idle(parser) && !world->replay.transaction, "a unit is whole");
    require(world, commands == 1, "a unit is one command or one transaction");
    require(world, world->replay.out.errors == 0, "the journal's commands succeed");
    parser_free(parser);
    bytes->length = world->replay.out.bytes.length = 0;
}

struct missing {
    struct world *world;
    const struct db *primary;
    size_t count;
};

static void check_if_missing(struct entry *entry, void *context)
{
    struct missing *missing = context;
    struct slice name = entry_name(entry);
    if (table_find(&missing->primary->keys.table, name, hash_of(name)))
        return;
    missing->count++;
    enum cold_eviction policy = missing->world->primary.settings.evicts;
    require(missing->world, entry->type == ENTRY_STRING && cold_value_plain_size(entry) > 48,
            "only long strings are evicted");
    require(missing->world,
            policy == COLD_EVICTS_ANY || (policy == COLD_EVICTS_EXPIRING && entry->expires),
            "the policy allows an eviction");
}

void check_eviction(struct world *world)
{
    struct missing missing = {world};
    for (int db = 0; db <= LEASE_DATABASE; db++) {
        missing.primary = &world->primary.keyspace.dbs[db];
        table_each(&world->follower.keyspace.dbs[db].keys.table, check_if_missing, &missing);
    }
    require(world, missing.count == 1, "an eviction is a unit of its own");
}

/* Comparing the data */

static void require_read(const struct read_fault *fault)
{
    assert(!fault);
}

static void add_element(struct slice element, void *digest)
{
    *(uint64_t *)digest = *(uint64_t *)digest * 31 + hash_of(element);
}

static void add_item(const struct map_item *item, void *digest)
{
    struct slice value;
    require_read(map_read_value(item, &value));
    *(uint64_t *)digest += hash_of(item->name) * (hash_of(value) | 1);
}

/* As in Redis, only a large sorted set keeps the sign of zero. */
static void add_scored(const struct map_item *item, void *digest)
{
    double score;
    memcpy(&score, item->value.data, sizeof score);
    score = score == 0 ? 0 : score;
    add_item(&(struct map_item){item->name, {(const char *)&score, sizeof score}}, digest);
}

static void add_record(uint64_t *digest, struct slice name, struct stream_id id, uint64_t number)
{
    add_element(name, digest);
    add_element((struct slice){(const char *)(uint64_t[]){id.ms, id.seq, number}, 24}, digest);
}

static void add_stream(struct stream *stream, uint64_t *digest)
{
    struct stream_reader reader;
    add_record(digest, slice_of(""), stream->last_id, stream->entries_added);
    add_record(digest, slice_of(""), stream->max_deleted, stream->first_id.ms);
    for (stream_read(stream, stream_from(STREAM_ID_ZERO, true), &reader); stream_next(&reader);) {
        const uint8_t *name, *value;
        char digits[DECIMAL_SIZE];
        node_field(&reader.entry, &name, &value);
        add_element(packed_text(name, digits), digest);
        add_record(digest, packed_text(value, digits), reader.entry.id, reader.entry.field_count);
    }
    assert(!reader.fault);
    TREE_EACH (group, &stream->groups, const struct group) {
        add_record(digest, group->name, group->last_delivered, (uint64_t)group->entries_read);
        TREE_EACH (consumer, &group->consumers, const struct consumer)
            add_record(digest, consumer->name, STREAM_ID_ZERO, consumer->pending.weight);
        TREE_EACH (pending, &group->pending, const struct pending)
            add_record(digest, pending->consumer->name, pending->id,
                       pending->deliveries << 32 ^ (uint64_t)pending->delivered_ms);
    }
}

struct db_digest {
    struct cold *cold;
    uint64_t sum;
};

/* Adds a key to the digest. The digest covers what a client could see, and not the encoding. */
static void add_key(struct entry *entry, void *context)
{
    struct db_digest *db = context;
    struct entry *twin = NULL;
    if (value_is_cold(entry)) {
        require_read(cold_value_decompress(db->cold, entry, &twin));
        entry = twin;
    }
    uint64_t digest = (uint64_t)entry_deadline(entry) * ENTRY_TYPES + entry->type;
    if (entry->type == ENTRY_STRING)
        add_element(text_get(entry), &digest);
    else if (entry->type == ENTRY_LIST)
        require_read(list_each(entry, 0, list_length(entry), true, add_element, &digest));
    else if (entry->type == ENTRY_STREAM)
        add_stream(entry_box(entry), &digest);
    else
        require_read(map_each(entry, entry->type == ENTRY_ZSET ? add_scored : add_item, &digest));
    db->sum += digest * (hash_of(entry_name(entry)) | 1);
    mem_free(twin);
}

void check_same_data(struct world *world)
{
    for (int db = 0; db <= LEASE_DATABASE; db++) {
        struct db_digest primary = {world->primary.keyspace.cold},
                         follower = {world->follower.keyspace.cold};
        table_each(&world->primary.keyspace.dbs[db].keys.table, add_key, &primary);
        table_each(&world->follower.keyspace.dbs[db].keys.table, add_key, &follower);
        require(world, primary.sum == follower.sum, "the follower holds the same data");
    }
}

/* Jobs */

static void count_jobs(struct slice text, void *counts)
{
    const char *at = text.data, *end = at + text.length;
    while ((at = memmem(at, (size_t)(end - at), "job:", 4))) {
        size_t number = 0;
        for (at += 4; *at != '.'; at++)
            number = 10 * number + (size_t)(*at - '0');
        ((uint8_t *)counts)[number]++;
    }
}

static void count_jobs_in_key(struct entry *entry, void *counts)
{
    if (entry->type == ENTRY_LIST)
        require_read(list_each(entry, 0, list_length(entry), true, count_jobs, counts));
}

static size_t mark_gone(struct world *world, const uint8_t *counts)
{
    size_t total = 0;
    for (size_t i = 0; i < world->job_count; total += counts[i++])
        world->jobs[i].times_gone += counts[i];
    return total;
}

void note_expired_jobs(struct world *world, const struct entry *entry)
{
    uint8_t counts[MOST_JOBS] = {0};
    count_jobs_in_key((struct entry *)entry, counts);
    simulation_totals.expired += mark_gone(world, counts);
}

static void count_queued(struct world *world, uint8_t *counts)
{
    for (int db = 0; db < DATABASES; db++)
        table_each(&world->primary.keyspace.dbs[db].keys.table, count_jobs_in_key, counts);
}

size_t note_gone_unless_queued(struct world *world, struct slice text)
{
    uint8_t gone[MOST_JOBS] = {0}, queued[MOST_JOBS] = {0};
    if (text.length > 0)
        count_jobs(text, gone);
    count_queued(world, queued);
    for (size_t i = 0; i < world->job_count; i++)
        gone[i] = queued[i] ? 0 : gone[i];
    return mark_gone(world, gone);
}

void check_jobs(struct world *world)
{
    uint8_t taken[MOST_JOBS] = {0}, queued[MOST_JOBS] = {0}, in_doubt[MOST_JOBS] = {0};
    const struct buffer *unheard = &world->unheard.client.session.out.bytes;
    if (unheard->length > 0)
        count_jobs((struct slice){unheard->data, unheard->length}, in_doubt);
    for (struct client *client = world->clients; client < world->clients + CLIENTS; client++) {
        const struct buffer *replies = &client->session.out.bytes;
        if (client->is_worker && !client->has_left && replies->length > client->counted)
            count_jobs(
                (struct slice){replies->data + client->counted, replies->length - client->counted},
                taken);
        client->counted = replies->length;
    }
    simulation_totals.delivered += mark_gone(world, taken);
    count_queued(world, queued);
    for (size_t i = 0; i < world->job_count; i++) {
        int places = world->jobs[i].times_gone + queued[i];
        places = world->unheard.is_ending ? MAX(places, in_doubt[i]) : places + in_doubt[i];
        require(world, places <= (world->jobs[i].state != JOB_REFUSED),
                "no job is doubled or comes from nowhere");
        require(world, places >= (world->jobs[i].state == JOB_ACCEPTED), "no job is lost");
    }
}
