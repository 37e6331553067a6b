#include "tests/simulation/team/network.h"

#include <assert.h>

enum {
    MOST_SOCKETS = 1 << 16,
    MOST_PACKETS = 1 << 16,
    FIRST_RETRY_MS = 200,
    FIRST_CONNECT_RETRY_MS = 1000,
    MOST_RETRY_MS = 30000,
};

struct packet {
    struct packet *next;
    uint64_t due_ms;
    struct message message;
};

struct network network;

static struct socket sockets[MOST_SOCKETS];
static struct packet packets[MOST_PACKETS], *spare_packets;
static size_t socket_count, packet_count;

void network_begin(void)
{
    uint64_t most_latency_ms = one_in(3) ? 20 : 2;
    for (int node = 0; node < world.nodes; node++)
        network.machines[node].latency_ms = random_between(0, most_latency_ms);
}

void network_end(void)
{
    network = (struct network){0};
    socket_count = packet_count = 0;
    spare_packets = NULL;
}

static uint64_t latency_ms(int from, int to)
{
    const struct machine *one = &network.machines[from], *other = &network.machines[to];
    return one->latency_ms + one->delay_ms + other->latency_ms + other->delay_ms;
}

static bool is_dropped(int from, int to)
{
    return network.paths[from][to].drops > 0 || network.machines[to].power_cuts > 0;
}

uint64_t network_round_trip_ms(int from, int to)
{
    return is_dropped(from, to) || is_dropped(to, from) ? UINT64_MAX : 2 * latency_ms(from, to);
}

bool network_refuses(int from, int to, uint64_t within_ms)
{
    return network.paths[from][to].resets > 0 ||
           (!network.machines[to].is_listening && network_round_trip_ms(from, to) <= within_ms);
}

/* Packets */

static void deliver(void *context);

static void schedule_delivery(struct socket *from, uint64_t at)
{
    if (!from->is_scheduled)
        world_schedule(at, deliver, from);
    from->is_scheduled = true;
}

static void enqueue(struct socket *from, const struct message *message, uint64_t trips)
{
    struct packet *packet = spare_packets;
    assert(packet || packet_count < MOST_PACKETS);
    if (packet)
        spare_packets = packet->next;
    else
        packet = &packets[packet_count++];
    uint64_t due_ms = world.now + trips * latency_ms(from->node, from->peer->node);
    *packet = (struct packet){NULL, due_ms + random_between(0, 1), *message};
    *(from->first ? &from->last->next : &from->first) = packet;
    from->last = packet;
    schedule_delivery(from, packet->due_ms);
}

static struct message dequeue(struct socket *from)
{
    struct packet *packet = from->first;
    from->first = packet->next;
    packet->next = spare_packets;
    spare_packets = packet;
    return packet->message;
}

static void discard_packets(struct socket *from)
{
    while (from->first)
        dequeue(from);
}

static void hand_over(struct socket *to, const struct message *message)
{
    if (!to->is_open)
        return;
    if (message->kind == CLOSED)
        network_abort(to);
    network.machines[to->node].receive(to, message);
}

static void arrive(struct socket *to, const struct message *message)
{
    to->is_open |= message->kind == OPENED && network.machines[to->node].is_listening;
    if (to->is_open)
        hand_over(to, message);
    else if (message->kind != CLOSED && !to->first)
        enqueue(to, &(struct message){CLOSED}, 1);
}

/* Returns when to try again, or 0 if the first packet has left. */
static uint64_t deliver_first(struct socket *from)
{
    int source = from->node, target = from->peer->node;
    bool opens = from->first->message.kind == OPENED;
    bool is_reset = network.paths[source][target].resets > 0;
    if (from->first->due_ms > world.now)
        return from->first->due_ms;
    if (is_stalled(is_reset ? source : target))
        return network.machines[is_reset ? source : target].stalled_until_ms + random_between(0, 3);
    if (is_reset) {
        discard_packets(from);
        hand_over(from, &(struct message){CLOSED});
        return 0;
    }
    if (is_dropped(source, target) || (opens && is_dropped(target, source))) {
        uint64_t first_ms = opens ? FIRST_CONNECT_RETRY_MS : FIRST_RETRY_MS;
        from->retry_ms = MIN(MAX(2 * from->retry_ms, first_ms), MOST_RETRY_MS);
        return world.now + from->retry_ms;
    }
    from->retry_ms = 0;
    struct message message = dequeue(from);
    arrive(from->peer, &message);
    return 0;
}

static void deliver(void *context)
{
    struct socket *from = context;
    uint64_t again_ms = 0;
    while (from->first && !again_ms)
        again_ms = deliver_first(from);
    from->is_scheduled = false;
    if (again_ms)
        schedule_delivery(from, again_ms);
}

/* Sockets */

struct socket *network_connect(int from, int to)
{
    assert(socket_count < MOST_SOCKETS);
    struct socket *pair = &sockets[socket_count];
    socket_count += 2;
    pair[0] = (struct socket){from, &pair[1], socket_count, .is_open = true};
    pair[1] = (struct socket){to, &pair[0], socket_count};
    enqueue(pair, &(struct message){OPENED}, 3);
    return pair;
}

void network_send(struct socket *socket, struct message message)
{
    if (socket && socket->is_open)
        enqueue(socket, &message, 1);
}

void network_close(struct socket *socket)
{
    if (!socket || !socket->is_open)
        return;
    if (socket->first && socket->first->message.kind == OPENED)
        discard_packets(socket);
    else
        enqueue(socket, &(struct message){CLOSED}, 1);
    socket->is_open = false;
}

void network_abort(struct socket *socket)
{
    if (!socket)
        return;
    discard_packets(socket);
    socket->is_open = false;
}

void network_leave(int node, void (*end)(struct socket *socket))
{
    network.machines[node].is_listening = false;
    for (size_t i = 0; i < socket_count; i++)
        if (sockets[i].node == node)
            end(&sockets[i]);
}
