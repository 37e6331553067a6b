/* A client's socket: its life, and how its replies leave. input.h has the reading and running, and
 * secure.h puts TLS under both.
 *
 *     socket -> backlog -> parser -> dispatch -> session.out -> `writing`, if it is full -> socket
 *
 * An idle connection holds no parser and no buffers.
 *
 * A connection ends in one of two ways. connection_finish() runs nothing more, sends the replies
 * that are owed and then lingers, discarding input, since closing with unread input would reset the
 * socket and could cost the client those replies. connection_close() is immediate. In both the
 * memory stays until libuv's close callback, so pointers remain good for the rest of the turn. */
#ifndef SERVER_NET_CONNECTION_H
#define SERVER_NET_CONNECTION_H

#include "core/base/chain.h"
#include "server/config/config.h"
#include "server/engine/engine.h"
#include "server/net/pace.h"

#include <stddef.h>
#include <uv.h>

enum { CONNECTION_READ_SIZE = 64 * 1024 };

enum connection_state { CONNECTION_OPEN, CONNECTION_LINGERING, CONNECTION_CLOSED };

/* What has taken over a connection's output, or its input too. */
struct connection_user {
    void (*on_closed)(struct connection_user *user); /* Just before the connection's memory goes. */
    size_t unsent;     /* That it holds for the connection, which counts towards the limits. */
    uint64_t heard_ms; /* When something was last read. */
};

struct connection {
    union {
        uv_handle_t handle;
        uv_stream_t stream;
        uv_tcp_t tcp;
        uv_pipe_t pipe;
    };
    struct session session;
    struct parser *parser;
    struct buffer backlog;
    size_t backlog_taken;
    struct write *writing;
    struct secure *secure;        /* NULL without TLS. */
    struct connection_user *user; /* NULL for most. */
    size_t usual_output;          /* What its last flush sent. */
    struct chain_link link, pending_link;
    uint64_t created_ms, active_ms; /* By the loop's clock. */
    uint64_t over_limit_ms; /* Since when its unsent replies are over the soft limit, or 0. */
    uint64_t turn;          /* Of the loop, in which it last ran. */
    int64_t turn_ns;        /* How long it has run in that. */
    enum connection_state state;
    enum client_type type; /* But see connection_type(). */
    struct client_pace pace;
    bool pending;     /* In `pending`: it has commands to run or replies to send. */
    bool has_work;    /* Input, or its end, waits to be dealt with. */
    bool input_ended; /* The client has closed its side. */
    bool doomed;      /* The next flush closes it, and sends nothing. */
    bool paused;      /* We have stopped reading. */
};

/* Set the first four, and leave the rest zero. */
struct connections {
    const struct config *config;
    struct engine *engine;
    const struct secure_contexts *tls;
    void (*feed_replicas)(struct engine *engine); /* Called when many writes have piled up. */
    struct chain open, lingering, pending;
    struct chain secure_queue; /* See secure.h. */
    uint64_t tls_warning_ms;   /* Moves on with each warning, which limits their rate. */
    size_t count, lingering_count;
    uint64_t last_id, turn;
    int64_t busy_ns; /* How long commands have run. For the server to reset. */
    struct pace pace;
    struct parser *spare_parser;
    char read_buffer[CONNECTION_READ_SIZE];
};

/* The connection of a link of `open` or `lingering`. NULL for NULL. */
static inline struct connection *connection_at(const struct chain_link *link)
{
    return CHAIN_ITEM(link, struct connection, link);
}

static inline struct connections *connections_of(const struct connection *connection)
{
    return connection->handle.data;
}

static inline enum client_type connection_type(const struct connection *connection)
{
    return connection->session.subscriptions ? CLIENT_PUBSUB : connection->type;
}

/* One whose socket is for the caller to connect and to read. */
struct connection *connections_add(struct connections *all, uv_loop_t *loop, uv_handle_type type);
/* Take a socket that came from a listener or, with -1, the one that libuv has announced there. */
void connections_accept(struct connections *all, uv_stream_t *listener, int socket, bool with_tls);
/* Give those who had to wait their turn. Once per turn of the loop, before connections_flush(). */
void connections_resume(struct connections *all);
/* Send the replies whose writes the log has stored. True if some connection can run again. */
bool connections_flush(struct connections *all);
/* Read, run and send without the loop, which a script or loading keeps from turning. It leaves out
 * the link to a primary, and `busy`. */
void connections_attend(struct connections *all, const struct connection *busy);
/* Close those that have been idle, or have lingered, too long by the loop's `now`. */
void connections_sweep(struct connections *all, uint64_t now);
/* connection_buffers() of all together. */
size_t connections_buffers(const struct connections *connections);
/* CLIENT_ANY spares none. */
void connections_close_all(struct connections *all, enum client_type spared);

/* Only for a session that a connection owns. */
static inline struct connection *connection_of(struct session *session)
{
    return CONTAINER_OF(session, struct connection, session);
}

/* It has been given a reply from outside its own commands, and may be able to run again. */
void connection_wake(struct connection *connection);
/* The bytes beyond which a reply is not built, since the client would be closed. 0 for no limit. */
size_t connection_reply_limit(const struct connection *connection);
/* Send its replies now, unless some write has yet to go to the AOF or to the replicas. */
void connection_send_early(struct connection *connection);
/* Send what is in its session's `out` now, unless it is still writing. */
void connection_send(struct connection *connection);
/* Write bytes straight to the socket, after any replies that are still owed. Gives how many the
 * kernel has taken. The rest is not kept, and nothing announces when there is room for it. */
size_t connection_write_direct(struct connection *connection, const uv_buf_t *pieces,
                               unsigned count);
void connection_finish(struct connection *connection);
void connection_close(struct connection *connection);

size_t connection_unsent(const struct connection *connection);
/* The bytes that its buffers hold on to. */
size_t connection_buffers(const struct connection *connection);

#endif
