#include "server/tools/preflight/scales.h"

#include "server/config/for_engine.h"
#include "server/engine/dispatch.h"
#include "server/engine/session_end.h"

enum { TICK_MS = 100, MOST_TICKS = 1000 };

/* The engine's clock always reads 0, so that no sampled key expires. */
static int64_t no_time(const struct engine *engine)
{
    (void)engine;
    return 0;
}

void scales_init(struct scales *scales, const struct config *config,
                 void (*add_commands)(struct command_table *table))
{
    static const struct host host = {no_time, no_time};
    static const struct session_owner owner = {.is_replay = true};
    struct engine_settings settings = config_for_engine(config);
    settings.maxmemory = settings.memory_target = 0;
    settings.spills = false;
    engine_init(&scales->engine, &host, (int)config->databases);
    add_commands(&scales->engine.commands);
    engine_configure(&scales->engine, &settings);
    session_init(&scales->session, &scales->engine, &owner);
}

void scales_free(struct scales *scales)
{
    session_free(&scales->session);
    engine_free(&scales->engine);
}

void scales_select(struct scales *scales, uint64_t database)
{
    struct keyspace *keyspace = &scales->engine.keyspace;
    scales->session.db = &keyspace->dbs[database % (uint64_t)keyspace->db_count];
}

bool scales_run(struct scales *scales, struct texts *words)
{
    struct session *session = &scales->session;
    struct request_arg *argv = mem_alloc_uncounted(words->count * sizeof *argv);
    for (size_t i = 0; i < words->count; i++)
        argv[i] = (struct request_arg){texts_at(words, i).data, texts_at(words, i).length};
    struct request *request = session_keep_request(&(struct request){words->count, argv}, false);
    uint64_t errors = session->out.errors;
    session->out.bytes.length = 0;
    dispatch(session, request, NULL, &(struct stopwatch){session});
    mem_free(request);
    mem_free(argv);
    texts_free(words);
    return session->out.errors == errors;
}

struct slice scales_error(const struct scales *scales)
{
    const struct buffer *reply = &scales->session.out.bytes;
    return (struct slice){reply->data + strlen("-"), reply->length - strlen("-\r\n")};
}

size_t scales_memory_used(struct scales *scales)
{
    struct keyspace *keyspace = &scales->engine.keyspace;
    trash_empty(&keyspace->trash, SIZE_MAX);
    for (int tick = 0; tick < MOST_TICKS && (tick == 0 || !cold_is_settled(keyspace->cold));
         tick++) {
        cold_tick(keyspace->cold, TICK_MS, false);
        do
            cold_begin_turn(keyspace->cold);
        while (cold_work(keyspace->cold));
    }
    return mem_counted();
}
