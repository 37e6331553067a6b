/* What the parts of the simulation share. */
#ifndef TESTS_SIMULATION_WORLD_H
#define TESTS_SIMULATION_WORLD_H

#include "server/engine/dispatch.h"
#include "tests/simulation/shelf.h"
#include "tests/simulation/simulation.h"

enum { CLIENTS = 6, DATABASES = 2, MOST_JOBS = 1024 };
enum { LESSEES = 3, LEASE_DATABASE = DATABASES, MOST_TASKS = 256, MOST_RECEIPTS = 1024 };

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

/* A job of the queues that have schedules. */
struct task {
    bool is_acknowledged, is_dead;
    int64_t due_ms, deliveries;
    const struct given_receipt *receipt; /* The only one that may work, or NULL. */
};

struct given_receipt {
    char text[48];
    size_t task, queue;
};

struct lessee {
    struct session session;
    bool has_left;
    int64_t lease_ms;
    unsigned queues; /* A bit for each that its last QTAKE has named. */
};

struct leases {
    struct lessee lessees[LESSEES];
    struct task tasks[MOST_TASKS];
    struct given_receipt receipts[MOST_RECEIPTS];
    size_t task_count, receipt_count;
};

struct world {
    struct engine primary, follower;
    struct shelf shelves[2]; /* Theirs. */
    struct journal_reader reader;
    struct session replay;
    struct client clients[CLIENTS];
    struct job jobs[MOST_JOBS];
    struct leases leases;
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

/* Note a line of words among the steps, and run it. Frees the line. */
void run_line(struct world *world, struct session *session, struct buffer *line);

/* leases.c */

void connect_lessee(struct world *world, struct lessee *lessee);
void take_lease_step(struct world *world);
/* After any step. */
void check_leases(struct world *world);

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
