/* The state and functions that the files of the simulation share. */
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
    bool is_worker; /* Any job in this client's replies counts as taken by it. */
    bool has_left;  /* The client has disconnected, though the engine may not know yet. */
    size_t counted; /* The bytes of its replies that check_jobs() has already counted. */
    int64_t wait_ends_ms;
    char awaited[24]; /* A queue in which one job would unblock the client, or "". */
};

enum job_state { JOB_OFFERED, JOB_ACCEPTED, JOB_REFUSED };

struct job {
    enum job_state state;
    const struct client *producer;
    int times_gone; /* How often the job went to a worker or expired with its key. */
};

/* A job in one of the queues that have schedules and leases. */
struct task {
    bool is_acknowledged, is_dead;
    int64_t due_ms, deliveries;
    const struct given_receipt *receipt; /* The only receipt that may be valid, or NULL. */
};

struct given_receipt {
    char text[48];
    size_t task, queue;
};

/* A client of the queues that have leases. */
struct lessee {
    struct session session;
    bool has_left;
    int64_t lease_ms;
    unsigned queues; /* One bit for each queue that its last QTAKE named. */
};

struct leases {
    struct lessee lessees[LESSEES];
    struct task tasks[MOST_TASKS];
    struct given_receipt receipts[MOST_RECEIPTS];
    size_t task_count, receipt_count;
};

enum { MOST_UNHEARD_REQUESTS = 32 };

/* A worker whose replies pile up until it vanishes. Only some of them have arrived by then. */
struct unheard {
    struct client client;
    size_t reply_ends[MOST_UNHEARD_REQUESTS + 1], requests; /* reply_ends[0] is 0. */
    bool is_ending; /* Its jobs are going back, so each may or may not be in a list. */
};

struct world {
    struct engine primary, follower;
    struct shelf shelves[2]; /* The spill files of `primary` and `follower`. */
    struct journal_reader reader;
    struct session replay;
    struct client clients[CLIENTS];
    struct job jobs[MOST_JOBS];
    struct leases leases;
    struct unheard unheard;
    size_t job_count, queues;
    uint64_t evictions_seen;
    int64_t now_ms, earlier_ms;
    const uint8_t *choices, *end_of_choices;
    struct buffer steps;
    void (*engine_on_expiry)(struct db *db, struct slice name, void *context);
};

/* simulation.c */

/* Consumes one choice and returns a number below `bound`, or 0 once the choices run out. */
size_t choose(struct world *world, size_t bound);
/* Prints the steps so far and the violated rule, and aborts. */
_Noreturn void fail(const struct world *world, const char *rule);

static inline void require(const struct world *world, bool holds, const char *rule)
{
    if (!holds)
        fail(world, rule);
}

/* Records a command line in the steps, runs it, and frees it. */
void run_line(struct world *world, struct session *session, struct buffer *line);

/* leases.c */

void connect_lessee(struct world *world, struct lessee *lessee);
void take_lease_step(struct world *world);
/* Checks the rules for leased jobs. May be called after any step. */
void check_leases(struct world *world);

/* unheard.c */

void connect_unheard(struct world *world);
void take_unheard_step(struct world *world);

/* reloads.c */

void take_reload_step(struct world *world);

/* requests.c */

/* Generates a request that pops without blocking, or that begins or ends a transaction. */
void invent_pop(struct client *client, struct buffer *line);
/* Generates a random request as a line of words. Records any new jobs, and what the client may
 * block on. */
void invent_request(struct client *client, struct buffer *line);

/* checks.c */

/* Replays the unit that the journal reader holds on the follower. */
void follow_unit(struct world *world);
/* Checks a unit that is an eviction, before the follower has replayed it. */
void check_eviction(struct world *world);
void check_same_data(struct world *world);
void check_jobs(struct world *world);
/* Records the jobs in this text as gone, except those that are in a list. Returns their number. */
size_t note_gone_unless_queued(struct world *world, struct slice text);
/* Records the jobs of a list that is about to expire as gone. */
void note_expired_jobs(struct world *world, const struct entry *entry);

#endif
