/* TCP between the nodes. A connection delivers in order. What a cut holds back is sent again at
 * doubling intervals, and so arrives late and in a burst, even if the sender has closed its end. */
#ifndef TESTS_SIMULATION_TEAM_NETWORK_H
#define TESTS_SIMULATION_TEAM_NETWORK_H

#include "tests/simulation/team/message.h"
#include "tests/simulation/team/world.h"

/* One end of a connection. It stays valid until the end of the run. */
struct socket {
    int node;
    struct socket *peer;
    uint64_t number;
    bool is_open;
    /* The network's own: what is on its way from this end. */
    struct packet *first, *last;
    uint64_t retry_ms;
    bool is_scheduled;
};

extern struct network {
    struct machine {
        void (*receive)(struct socket *socket, const struct message *message);
        bool is_listening;
        int power_cuts;
        uint64_t stalled_until_ms, latency_ms, delay_ms;
    } machines[MOST_NODES];
    /* How many faults drop the packets from one node to another, or answer them with a reset. */
    struct path {
        int drops, resets;
    } paths[MOST_NODES][MOST_NODES];
} network;

void network_begin(void);
void network_end(void);

/* Messages may be sent at once, and leave when the connection has been made. */
struct socket *network_connect(int from, int to);
/* These three do nothing to a socket that is closed or NULL. */
void network_send(struct socket *socket, struct message message);
void network_close(struct socket *socket);
/* Closes without a word, and discards what has not arrived. */
void network_abort(struct socket *socket);
/* Stops listening, and ends each of the node's sockets with one of the two above. */
void network_leave(int node, void (*end)(struct socket *socket));

/* Returns how long the kernel of `to` takes to answer, or UINT64_MAX if it does not. */
uint64_t network_round_trip_ms(int from, int to);
/* Returns whether an attempt to connect would be refused within that time. */
bool network_refuses(int from, int to, uint64_t within_ms);

static inline bool is_stalled(int node)
{
    return world.now < network.machines[node].stalled_until_ms;
}

#endif
