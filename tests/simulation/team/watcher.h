/* A model of Redis Sentinel, with its periods and its mistakes. It is called a *watcher*, to keep
 * it apart from what a server knows of a Sentinel. watcher.c keeps track of the other nodes, and
 * election.c runs failovers.
 *
 * The quorum is a majority. Left out: the discovery of nodes, TILT mode, and the second connection
 * for subscribing. */
#ifndef TESTS_SIMULATION_TEAM_WATCHER_H
#define TESTS_SIMULATION_TEAM_WATCHER_H

#include "tests/simulation/team/network.h"

enum { PING_PERIOD_MS = 1000, INFO_PERIOD_MS = 10000, GREETING_PERIOD_MS = 2000 };

/* What a watcher knows of another node. */
struct view {
    struct socket *socket;
    uint64_t connected_ms;
    int unanswered;
    /* `suspected_ms` is when the oldest PING without a good reply was sent, or 0. */
    uint64_t pinged_ms, suspected_ms, pong_ms, alive_ms, greeted_ms;
    bool is_down;
    uint64_t down_ms; /* When it was last found to have gone down. */

    /* Of a server: its last INFO, and since when that has shown the same role and primary. */
    struct info info;
    uint64_t info_ms, role_ms, primary_ms;
    enum { REPOINT_NONE, REPOINT_SENT, REPOINT_SYNCING, REPOINT_DONE } repointing;
    uint64_t repointed_ms;

    /* Of another watcher. */
    struct opinion opinion;
    uint64_t opinion_ms;
};

enum failover_step {
    STEP_NONE,
    STEP_ELECTING,
    STEP_CHOOSING,
    STEP_PROMOTING,
    STEP_AWAITING_PROMOTION,
    STEP_REPOINTING,
};

struct watcher {
    int node;
    bool is_running;
    /* These four outlast a restart. */
    int primary;
    int64_t election_epoch, primary_epoch, vote_epoch;

    int vote;
    struct view views[MOST_NODES];
    bool has_quorum; /* Enough watchers say that the primary is down. */
    enum failover_step step;
    bool is_forced;
    int chosen;
    int64_t failover_epoch;
    uint64_t attempt_ms, step_ms;
};

/* Indexed by node. */
extern struct watcher watchers[MOST_NODES];

/* watcher.c */
void watchers_begin(void);
void watcher_start(struct watcher *watcher);
void watcher_crash(struct watcher *watcher);
/* Takes another server for the primary, and starts its views of all servers afresh. */
void watcher_switch(struct watcher *watcher, int primary);
void watcher_ask(struct view *view, struct message message);

/* election.c */
void election_advance(struct watcher *watcher);
struct opinion election_answer(struct watcher *watcher, struct opinion question);
/* Call after the INFO of a server other than the primary has arrived. */
void election_note_info(struct watcher *watcher, int node);
/* SENTINEL FAILOVER. */
void election_force(struct watcher *watcher);

#endif
