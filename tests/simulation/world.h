/* What the parts of the simulation share. */
#ifndef TESTS_SIMULATION_WORLD_H
#define TESTS_SIMULATION_WORLD_H

#include "server/engine/dispatch.h"
#include "tests/simulation/shelf.h"
#include "tests/simulation/simulation.h"

enum { CLIENTS = 6, DATABASES = 2, MOST_JOBS = 1024 };

struct client {
    struct session session;
    struct world *world;
    bool is_worker; /* A job in its replies is one that it has taken. */
    bool has_left;  /* And the engine may not have heard yet. */
    size_t counted; /* Of its replies' bytes, by the ledger. */
    int64_t wait_ends_ms;
    char awaited[24]; /* A queue that would end its wait with one job, or "". */
};

enum job_state { JOB_OFFERED, JOB_ACCEPTED, JOB_REFUSED };

struct job {
    enum job_state state;
    const struct client *producer;
    int times_gone; /* To a worker, or with its key. */
};

struct world {
    struct engine primary, follower;
    struct shelf shelves[2]; /* Theirs. */
    struct journal_reader reader;
    struct session replay;
    struct client clients[CLIENTS];
    struct job jobs[MOST_JOBS];
    size_t job_count, queues;
    int64_t now_ms, earlier_ms;
    const uint8_t *choices, *end_of_choices;
    struct buffer steps;
    void (*engine_on_expiry)(struct db *db, struct slice name, void *context);
};

/* simulation.c */

size_t choose(struct world *world, size_t bound);
_Noreturn void fail(const struct world *world, const char *rule);

static inline void require(const struct world *world, bool holds, const char *rule)
{
    if (!holds)
        fail(world, rule);
}

/* requests.c */

/* Make up a request, as a line of words. It notes new jobs, and what the client may wait for. */
void invent_request(struct client *client, struct buffer *line);

/* checks.c */

/* Run what the reader holds on the follower. */
void follow_unit(struct world *world);
void check_same_data(struct world *world);
void check_jobs(struct world *world);
/* Take note of the jobs in a list that is about to expire. */
void note_expired_jobs(struct world *world, const struct entry *entry);

#endif
