/* The worker whose replies may not arrive. */
#include "server/engine/handouts.h"
#include "server/engine/returns.h"
#include "server/engine/session_end.h"
#include "server/engine/waiting/waiters.h"
#include "tests/simulation/world.h"

void connect_unheard(struct world *world)
{
    static const struct session_owner owner = {.confirms_handouts = true};
    world->unheard = (struct unheard){.client.world = world};
    session_init(&world->unheard.client.session, &world->primary, &owner);
}

/* Runs one request several times, as a pipeline would. */
static void pop(struct world *world, struct unheard *unheard)
{
    struct session *session = &unheard->client.session;
    struct buffer request = {0};
    invent_pop(&unheard->client, &request);
    for (size_t times = 1 + choose(world, 3);
         times > 0 && unheard->requests < MOST_UNHEARD_REQUESTS; times--) {
        struct buffer line = {0};
        buffer_append(&line, request.data, request.length);
        buffer_printf(&world->steps, "\nunheard: ");
        run_line(world, session, &line);
        unheard->reply_ends[++unheard->requests] = session->out.bytes.length;
    }
    handouts_close_run(session);
    buffer_free(&request);
}

static void vanish(struct world *world, struct unheard *unheard)
{
    struct session *session = &unheard->client.session;
    const struct buffer *replies = &session->out.bytes;
    const struct stats *stats = &world->primary.stats;
    size_t arrived = choose(world, unheard->requests + 1), end = unheard->reply_ends[arrived];
    size_t partly =
        arrived < unheard->requests ? choose(world, unheard->reply_ends[arrived + 1] - end) : 0;
    uint64_t returned = stats->jobs_returned, dropped = stats->jobs_dropped;
    buffer_printf(&world->steps, "\nunheard vanishes after %zu replies", arrived);
    note_gone_unless_queued(world, (struct slice){replies->data, end});
    unheard->is_ending = true;
    if (session->handouts)
        handouts_confirm(session, end + partly, true);
    handouts_give_back(session);
    while (returns_are_due(&world->primary))
        returns_put_back_some(&world->primary);
    require(world,
            note_gone_unless_queued(world,
                                    (struct slice){replies->data + end, replies->length - end}) ==
                stats->jobs_dropped - dropped,
            "a job that has not arrived is back, or is counted as dropped");
    simulation_totals.returned += stats->jobs_returned - returned;
    session_free(session);
    connect_unheard(world);
    waiters_time_out(&world->primary);
}

void take_unheard_step(struct world *world)
{
    if (world->unheard.requests == 0 || choose(world, 3) > 0)
        pop(world, &world->unheard);
    else
        vanish(world, &world->unheard);
}
