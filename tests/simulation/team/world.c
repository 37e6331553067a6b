#include "tests/simulation/team/world.h"

#include "core/base/hash.h"

#include <assert.h>
#include <stdarg.h>
#include <stdio.h>

enum { START_MS = 1000000, MOST_EVENTS = 4096 };

struct world world;

/* A binary heap, with the next event first. */
static struct event {
    uint64_t at, number;
    void (*call)(void *context);
    void *context;
} events[MOST_EVENTS];
static size_t event_count;
static uint64_t events_ever;

void world_begin(struct plan plan)
{
    static const uint64_t down_afters[] = {1000, 2000, 3000, 5000, 5000, 10000, 30000};
    hash_seed((uint64_t[]){plan.seed, plan.seed, plan.seed});
    world = (struct world){plan, .now = START_MS};
    world.servers = 2 + random_below(2);
    world.sentinels = one_in(5) ? 5 : 3;
    world.nodes = world.servers + world.sentinels;
    world.down_after_ms = down_afters[random_below(sizeof down_afters / sizeof *down_afters)];
    world.failover_timeout_ms = one_in(2) ? 10000 : 30000;
    world.write_gap_ms = one_in(5) ? 5000 : 300;
    world.backlog_size = one_in(3) ? 10 : 100000;
    trace(NOBODY, "%d servers, %d Sentinels, down-after %d ms, failover-timeout %d ms",
          world.servers, world.sentinels, (int)world.down_after_ms, (int)world.failover_timeout_ms);
}

void world_end(void)
{
    event_count = 0;
}

static bool is_before(const struct event *one, const struct event *other)
{
    return one->at != other->at ? one->at < other->at : one->number < other->number;
}

void world_schedule(uint64_t at, void (*call)(void *context), void *context)
{
    assert(event_count < MOST_EVENTS);
    struct event event = {MAX(at, world.now), events_ever++, call, context};
    size_t place = event_count++;
    for (; place > 0 && is_before(&event, &events[(place - 1) / 2]); place = (place - 1) / 2)
        events[place] = events[(place - 1) / 2];
    events[place] = event;
}

static struct event take_next(void)
{
    struct event next = events[0], last = events[--event_count];
    size_t place = 0;
    for (size_t child = 1; child < event_count; place = child, child = 2 * child + 1) {
        child += child + 1 < event_count && is_before(&events[child + 1], &events[child]);
        if (!is_before(&events[child], &last))
            break;
        events[place] = events[child];
    }
    events[place] = last;
    return next;
}

void world_run_for(uint64_t ms)
{
    uint64_t end = world.now + ms;
    while (event_count > 0 && events[0].at <= end) {
        struct event event = take_next();
        world.now = event.at;
        event.call(event.context);
    }
    world.now = end;
}

uint64_t random_between(uint64_t least, uint64_t most)
{
    return least + hash_random(most - least + 1);
}

int random_below(int bound)
{
    return (int)hash_random((uint64_t)bound);
}

bool one_in(int cases)
{
    return random_below(cases) == 0;
}

void trace(int node, const char *format, ...)
{
    if (!world.plan.prints_trace)
        return;
    va_list arguments;
    va_start(arguments, format);
    printf("%8.3f  %-6s ", (double)since(START_MS) / 1000, node == NOBODY ? "" : name_of(node));
    vprintf(format, arguments);
    putchar('\n');
    va_end(arguments);
}

const char *name_of(int node)
{
    static const char *const servers[] = {"A", "B", "C"};
    static const char *const sentinels[] = {"s1", "s2", "s3", "s4", "s5"};
    return node == NOBODY         ? "nobody"
           : node < world.servers ? servers[node]
                                  : sentinels[node - world.servers];
}

struct address address_of(int node)
{
    return (struct address){"host", node};
}
