/* A client's connection: its lifetime, and how its replies are sent. input.h covers reading and
 * running commands, and secure.h adds TLS beneath both.
 *
 *     socket -> `unparsed` -> parser -> dispatch -> session.out -> `writing` -> socket
 *
 * Input waits in `unparsed` only while the connection cannot run, and replies wait in `writing`
 * only while the socket is full. An idle connection holds no parser and no buffers.
 *
 * A connection ends in one of two ways. connection_close() is immediate. connection_finish() runs
 * no more commands, sends the remaining replies, and then lingers: it reads and discards input for
 * a while, because closing with unread input would reset the socket and the client could lose those
 * replies. Either way, the memory is freed only in libuv's close callback, so pointers stay valid
 * for the rest of the event loop iteration. */
#ifndef SERVER_NET_CONNECTION_H
#define SERVER_NET_CONNECTION_H

#include "core/base/chain.h"
#include "server/config/config.h"
#include "server/engine/engine.h"

#include <stddef.h>
#include <uv.h>

enum {
    CONNECTION_READ_SIZE = 64 * 1024,
    /* How long the server waits for a client to take a reply that it must not lose. */
    CONNECTION_SILENCE_MS = 30000,
};

enum connection_state {
    CONNECTION_OPEN,
    CONNECTION_LINGERING,
    CONNECTION_SETTLING, /* Closed, except that the socket is kept: see delivery.h. */
    CONNECTION_CLOSED,
};

/* A module that has taken over a connection's output (a replica), or both its input and output (the
 * link to a primary). */
struct connection_user {
    /* Called just before the connection is freed. */
    void (*on_closed)(struct connection_user *user);
    /* Bytes that the module has yet to send. They count towards the output limits. */
    size_t unsent;
    uint64_t last_read_ms; /* When something was last read. */
};

struct connection {
    union {
        uv_handle_t handle;
        uv_stream_t stream;
        uv_tcp_t tcp;
        uv_pipe_t pipe;
    };
    struct session session;
    /* NULL unless commands are running, or the parser holds input that has not run. */
    struct parser *parser;
    /* Input not yet given to the parser. Its first `unparsed_taken` bytes are already consumed. */
    struct buffer unparsed;
    size_t unparsed_taken;
    struct write *writing;        /* The write that libuv is completing, or NULL. */
    struct secure *secure;        /* NULL without TLS. */
    struct connection_user *user; /* NULL for an ordinary client. */
    /* The size of the last batch of replies, up to a limit. The next reply buffer starts at this
     * size. */
    size_t usual_output;
    /* While replies wait for replicas: those up to `output_end` (see session_output_end()) need
     * only `offset`. Without this, a client that keeps writing would never get a reply. */
    struct {
        uint64_t offset, output_end;
    } earlier_replies;
    struct chain_link link, pending_link;
    uint64_t created_ms, active_ms; /* By the event loop's clock. */
    uint64_t patience_ms;   /* How long a settling connection may go without an acknowledgement. */
    uint64_t bytes_written; /* How many bytes the kernel has taken. */
    size_t read_while_unsent; /* The bytes that have arrived since all replies were last sent. */
    uint64_t over_limit_ms; /* Since when the unsent replies have been over the soft limit, or 0. */
    uint64_t turn;          /* The event loop iteration in which the connection last ran. */
    int64_t turn_ns;        /* How long its commands have run in iteration `turn`. */
    enum connection_state state;
    enum client_type type; /* Never CLIENT_PUBSUB: use connection_type() to detect that. */
    bool pending;          /* In connections.pending, with commands to run or replies to send. */
    bool has_work;         /* Input, or the end of input, is waiting to be processed. */
    bool input_ended;      /* The client has closed its side. */
    bool is_gone;    /* The socket has failed. The input still runs, but replies are discarded. */
    bool must_close; /* The next flush closes the connection without sending anything. */
    bool paused;     /* The socket is not being read. */
};

/* All of a server's connections. To initialize, set `config`, `engine`, `tls` and `after_turn`, and
 * zero the rest. */
struct connections {
    const struct config *config;
    struct engine *engine;
    struct secure_contexts *tls;
    /* Called each time a connection has run commands, for work that cannot wait until the end of
     * the event loop iteration. */
    void (*after_turn)(struct engine *engine);
    struct chain open, lingering, settling, pending;
    struct chain secure_queue; /* Connections that are waiting for TLS work: see secure.h. */
    /* Limits the rate of TLS warnings. Each warning moves this time a second later, and warnings
     * stop while it is too far in the future. */
    uint64_t tls_warning_ms;
    size_t count, lingering_count, settling_count;
    uint64_t last_id, turn;
    int64_t resumed_ns;          /* How long commands ran in the last connections_resume(). */
    int64_t busy_ns;             /* Time spent running commands. The server resets it. */
    struct parser *spare_parser; /* An idle parser, lent to whichever connection runs next. */
    char read_buffer[CONNECTION_READ_SIZE];
};

/* Returns the connection for a link in the `open`, `lingering` or `settling` chain, or NULL if
 * `link` is NULL. */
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

/* Creates a connection whose socket the caller is to connect and read. */
struct connection *connections_add(struct connections *all, uv_loop_t *loop, uv_handle_type type);
/* Creates a client's connection. `socket` is a descriptor accepted from `listener`, which this
 * function takes over, or -1 to accept the connection that libuv has announced. */
void connections_accept(struct connections *all, uv_stream_t *listener, int socket, bool with_tls);
/* Runs queued TLS handshakes, and the commands of connections that had to wait. Call it once per
 * event loop iteration, before connections_flush(). */
void connections_resume(struct connections *all);
/* Sends the replies whose writes the AOF and the in-sync replicas have. Returns true if some
 * connection has more work that it can do at once. */
bool connections_flush(struct connections *all);
/* Reads, runs commands and sends replies while a script or loading blocks the event loop. Skips the
 * link to a primary, and `busy`, which may be NULL. */
void connections_attend(struct connections *all, const struct connection *busy);
/* Call when the configuration has changed. Gives blocked clients the new limit on replies. */
void connections_apply_settings(struct connections *all);
/* Closes the connections that have been idle, lingering, in a TLS handshake or over the output
 * limit for too long. `now` is by the event loop's clock. */
void connections_sweep(struct connections *all, uint64_t now);
/* Closes the clients that have stopped reading their replies, except under CLIENT NO-EVICT. One
 * whose reply may hold a job gets CONNECTION_SILENCE_MS, and the others a few seconds. */
void connections_close_stalled(struct connections *all, uint64_t now);
/* For a primary that has been, or may have been, replaced. Closes the clients whose replies wait
 * for replicas. Sends an error to, and disconnects, those that are blocked or whose held command
 * changes scripts. */
void connections_turn_away(struct connections *all);
/* Returns the sum of connection_buffers() over all open connections. */
size_t connections_buffers(const struct connections *connections);
/* Returns the size of all unsent replies and handouts. */
size_t connections_undelivered(const struct connections *connections);
/* Returns whether connections_close_all() is to leave a connection open. */
typedef bool connection_filter(const struct connection *connection);
/* `is_spared` may be NULL. */
void connections_close_all(struct connections *all, connection_filter *is_spared);

/* Returns the connection that owns `session`, which must have one. */
static inline struct connection *connection_of(struct session *session)
{
    return CONTAINER_OF(session, struct connection, session);
}

static inline void connection_set_pending(struct connection *connection, bool pending)
{
    if (pending != connection->pending)
        (pending ? chain_append : chain_remove)(&connections_of(connection)->pending,
                                                &connection->pending_link);
    connection->pending = pending;
}

/* Schedules the connection to be flushed and, if possible, run again, and enforces its output
 * limit. Call it after adding a reply from outside the connection's own commands. */
void connection_wake(struct connection *connection);
/* Returns the size beyond which a reply is not built, because the client would be closed for
 * exceeding its output limit. 0 means no limit. */
size_t connection_reply_limit(const struct connection *connection);
/* Sends the replies at once, unless some write has yet to go to the AOF or to the replicas. */
void connection_send_early(struct connection *connection);
/* Sends session.out at once, unless an earlier write is still in progress. */
void connection_send(struct connection *connection);
/* Writes bytes directly to the socket, after any unsent replies. Returns how many were accepted.
 * The rest is not kept, and no callback announces when there is room for it. */
size_t connection_write_direct(struct connection *connection, const uv_buf_t *pieces,
                               unsigned count);
/* Ends the connection gracefully: see the top of this file. */
void connection_finish(struct connection *connection);
/* Closes the connection at once, discarding unsent replies. Safe to call more than once. */
void connection_close(struct connection *connection);
/* Closes the socket of a connection that is settling, and gives back the handouts still in doubt.
 * Does nothing in any other state. */
void connection_stop_settling(struct connection *connection);
/* Call when reading or writing the socket has failed. A client may have sent pushes and left
 * without reading a reply, so its connection ends only after its input has run. */
void connection_fail(struct connection *connection);

/* Returns how many bytes of replies have not yet been passed to the kernel. */
size_t connection_unsent(const struct connection *connection);
/* Returns the memory allocated for the connection's buffers and parser. */
size_t connection_buffers(const struct connection *connection);

#endif
