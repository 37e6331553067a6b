#include "server/replication/link.h"

#include "core/base/mem.h"
#include "server/engine/waiting/waiters.h"
#include "server/net/lookup.h"
#include "server/net/peer.h"
#include "server/net/secure.h"
#include "server/replication/full_sync.h"
#include "server/replication/standing.h"
#include "server/system/clock.h"
#include "server/system/log.h"

#include <inttypes.h>
#include <unistd.h>

enum {
    /* The delay before reconnecting. It doubles with each failed full sync, since those are
     * expensive. */
    RETRY_MS = 1000,
    /* The first attempts come quickly, so that a restarted primary is reached before its new writes
     * overrun its replication backlog. */
    QUICK_RETRY_MS = 100,
    QUICK_ATTEMPTS = 50,
    MOST_DOUBLINGS = 5,
    SEND_EVERY_MS = 1000,
    /* After this long without input, new writes are acknowledged early. */
    QUIET_MS = 10,
    /* The least time between reports of an fsync, which under `appendfsync always` are many. */
    FSYNC_REPORT_MS = 1,
    MOST_DRAIN_MS = 500,
    READ_SIZE = 64 << 10,
    /* Reading pauses after this much in one event loop iteration, since it all waits in memory for
     * the AOF and the replication backlog. */
    MOST_PER_ITERATION = 512 << 10,
    LOG_EVERY_ATTEMPTS = 60,
};

static uint64_t now_ms(const struct link *link)
{
    return uv_now(link->store->loop);
}

void link_note_staleness(struct link *link)
{
    link->store->engine->role.is_stale =
        *link->primary.host && !link_is_up(link) && !link->store->config->replica_serve_stale_data;
}

/* Disconnecting */

static void disconnect(struct link *link)
{
    lookup_abandon(link->lookup);
    if (link->connection) {
        link->connection->user = NULL;
        connection_close(link->connection);
    }
    files_close(link->store->loop, link->file);
    follower_reset(&link->follower);
    link->lookup = NULL;
    link->connection = NULL;
    link->file = -1;
    link->is_paused = false;
    link_note_staleness(link);
}

/* Reports why the follower has broken or halted, decides when to retry, and disconnects. */
static void give_up(struct link *link)
{
    const char *problem = link->follower.problem.data;
    bool has_halted = link->follower.state == FOLLOWER_HALTED;
    link->is_stuck |= has_halted || link->failed_full_syncs > 0 || link->follower.met_damage;
    link->follower.met_damage = false;
    /* A full sync replaces a spilled block that cannot be read, so reconnect in that case. */
    link->is_halted = has_halted && !link->follower.met_bad_block;
    if (link->is_halted)
        log_write(LOG_WARNING,
                  "No longer following %s:%" PRId64
                  ": %s. REPLICAOF starts again, with a full sync",
                  link->primary.host, link->primary.port, problem);
    else if (link->attempts % LOG_EVERY_ATTEMPTS <= 2 || link->file >= 0)
        log_write(LOG_WARNING, "No link to %s:%" PRId64 ": %s", link->primary.host,
                  link->primary.port, problem);
    /* Sentinel passes over a replica whose link has long been down, but this one has to take over.
     */
    if (link->follower.found_no_primary)
        link->lost_ms = now_ms(link);
    link->follower.found_no_primary = false;
    if (link->failed_full_syncs > 0)
        link->retry_ms =
            now_ms(link) + ((uint64_t)RETRY_MS << MIN(link->failed_full_syncs - 1, MOST_DOUBLINGS));
    disconnect(link);
}

static void fail(struct link *link, const char *problem)
{
    follower_break(&link->follower, "%s", problem);
    give_up(link);
}

static void on_closed(struct connection_user *user)
{
    struct link *link = CONTAINER_OF(user, struct link, user);
    link->connection = NULL;
    if (link->follower.state != FOLLOWER_HAS_SNAPSHOT && !link->store->engine->stopped)
        fail(link, "the connection has been closed");
}

/* Sending */

void link_send(struct link *link, struct buffer *bytes)
{
    struct connection *connection = link->connection;
    if (bytes->length == 0)
        return;
    /* Drop the bytes if the primary is not reading, so that they do not accumulate. Also drop them
     * if it has closed the connection: the write error would close the socket while the primary's
     * last writes are still unread. */
    if (connection && connection_unsent(connection) < READ_SIZE &&
        !peer_has_left(&connection->handle)) {
        buffer_append(&connection->session.out.bytes, bytes->data, bytes->length);
        connection_send(connection);
    } else {
        link->follower.told.priority = -1; /* A report may be among them, so it is sent again. */
    }
    link->sent_ms = now_ms(link);
    bytes->length = 0;
}

/* Receiving */

static void note_up(struct link *link, const char *how)
{
    log_write(LOG_NOTICE, "Following %s:%" PRId64 ", %s", link->primary.host, link->primary.port,
              how);
    link->attempts = link->failed_full_syncs = 0;
    link->stored_offset = link->acked_offset = link->follower.backlog->end;
    link->fsynced = (struct fsync_progress){0};
    link->acked_fsynced = 0;
    link->lost_ms = now_ms(link);
    link_note_staleness(link);
}

static void pause_reading(struct link *link)
{
    uv_read_stop(&link->connection->stream);
    link->is_paused = true;
}

static void run_follower(struct link *link)
{
    struct follower *follower = &link->follower;
    bool was_up = link_is_up(link);
    int64_t before = clock_ns();
    uint64_t offset = follower->backlog->end;
    follower_run(follower);
    link->store->engine->role.unfed_bytes += follower->backlog->end - offset;
    link->is_stuck &= follower->backlog->end == offset;
    link->listeners->connections->busy_ns += MAX(clock_ns() - before, 0);
    if (follower->state >= FOLLOWER_BROKEN) {
        give_up(link);
        return;
    }
    if (!was_up && link_is_up(link))
        note_up(link, "from where it left off");
    if (follower->state == FOLLOWER_HAS_SNAPSHOT)
        pause_reading(link);
    standing_report(link);
}

/* Returns the link that uses a connection's handle, or NULL if the link has abandoned it. */
static struct link *link_of(const void *handle)
{
    const struct connection *connection = handle;
    return connection->user ? CONTAINER_OF(connection->user, struct link, user) : NULL;
}

static void lend_input(uv_handle_t *handle, size_t suggested, uv_buf_t *buffer)
{
    (void)suggested;
    *buffer = uv_buf_init(buffer_reserve(&link_of(handle)->follower.input, READ_SIZE), READ_SIZE);
}

/* Adds to the follower's input the `length` bytes that were just read into the space after it. With
 * TLS, they are replaced by their plain text. */
static void add_input(struct link *link, size_t length)
{
    struct buffer *input = &link->follower.input;
    size_t before = input->length;
    if (link->connection->secure) {
        struct buffer *text = &link->connection->secure->channel.received;
        secure_decrypt(link->connection, (struct slice){input->data + before, length});
        buffer_append(input, text->data, text->length);
        buffer_free(text);
    } else {
        input->length += length;
    }
    link->store->engine->stats.bytes_in += input->length - before;
}

static void fail_for_tls(struct link *link, const char *problem)
{
    follower_break(&link->follower, "TLS has failed: %s", problem);
    give_up(link);
}

static void on_read(uv_stream_t *stream, ssize_t result, const uv_buf_t *buffer)
{
    (void)buffer;
    struct link *link = link_of(stream);
    if (result < 0) {
        fail(link, result == UV_EOF ? "it has closed the connection" : uv_strerror((int)result));
    } else if (result > 0 && !link->store->engine->stopped) {
        link->user.last_read_ms = link->connection->active_ms = now_ms(link);
        add_input(link, (size_t)result);
        run_follower(link);
        /* If a complete snapshot has arrived, load it before acting on a TLS failure. The socket's
         * end of input will be seen afterwards in any case. */
        const struct secure *secure = link->connection ? link->connection->secure : NULL;
        if (secure && secure->channel.state == TLS_FAILED && !link->is_paused)
            fail_for_tls(link, secure->channel.problem);
        else if (link_is_up(link) && link->store->engine->role.unfed_bytes >= MOST_PER_ITERATION)
            pause_reading(link);
    }
}

void link_drain(struct link *link)
{
    int64_t start = clock_read(CLOCK_MONOTONIC);
    while (link_is_up(link) && link->connection->state == CONNECTION_OPEN &&
           clock_read(CLOCK_MONOTONIC) - start < (int64_t)MOST_DRAIN_MS * NS_PER_MS) {
        uv_buf_t room;
        lend_input(&link->connection->handle, READ_SIZE, &room);
        ssize_t result = read(peer_descriptor(&link->connection->handle), room.base, room.len);
        if (result <= 0)
            return;
        on_read(&link->connection->stream, result, &room);
    }
}

static int store_snapshot(struct follower *follower, struct slice bytes)
{
    struct link *link = CONTAINER_OF(follower, struct link, follower);
    int error = link->file < 0 ? files_create_scratch(".", &link->file) : 0;
    if (!error)
        error = files_write(link->file, bytes.data, bytes.length);
    link->failed_full_syncs += error != 0;
    return error;
}

/* Connecting */

static void on_connected(uv_connect_t *request, int status)
{
    struct link *link = link_of(request->handle);
    mem_free(request);
    if (!link || link->store->engine->stopped)
        return;
    struct connection *connection = link->connection;
    if (status < 0 || (status = uv_read_start(&connection->stream, lend_input, on_read)) < 0) {
        fail(link, uv_strerror(status));
        return;
    }
    peer_tune(&connection->handle, link->store->config->tcp_keepalive);
    if (link->store->config->tls_replication)
        secure_connect(connection,
                       lookup_parse_numeric(link->primary.host, 0, &(struct sockaddr_storage){0})
                           ? NULL
                           : link->primary.host);
    follower_start_handshake(&link->follower);
    link_send(link, &link->follower.output);
}

static void connect_to(struct link *link, const struct sockaddr *address)
{
    struct connection *connection =
        connections_add(link->listeners->connections, link->store->loop, UV_TCP);
    connection->type = CLIENT_PRIMARY;
    connection->user = &link->user;
    link->connection = connection;
    uv_connect_t *request = mem_alloc(sizeof *request);
    int error = uv_tcp_connect(request, &connection->tcp, address, on_connected);
    if (error) {
        mem_free(request);
        fail(link, uv_strerror(error));
    }
    standing_limit_silence(link);
}

static void on_resolved(void *context, const struct sockaddr *address, const char *problem)
{
    struct link *link = context;
    link->lookup = NULL;
    if (address)
        connect_to(link, address);
    else
        fail(link, problem);
}

static void start_connecting(struct link *link)
{
    struct sockaddr_storage address;
    link->attempts++;
    link->user.last_read_ms = now_ms(link);
    link->retry_ms = now_ms(link) + (link->attempts < QUICK_ATTEMPTS ? QUICK_RETRY_MS : RETRY_MS);
    struct buffer problem = {0};
    if (!secure_contexts_prepare_link(link->listeners->connections->tls, link->store->config,
                                      &problem))
        fail_for_tls(link, problem.data);
    else if (lookup_parse_numeric(link->primary.host, link->primary.port, &address))
        connect_to(link, (struct sockaddr *)&address);
    else
        link->lookup = lookup_start(link->store->loop, link->primary.host, link->primary.port,
                                    link->attempts - 1, on_resolved, link);
    buffer_free(&problem);
}

/* Loading */

void link_keep_alive(struct link *link)
{
    if (link->connection && now_ms(link) - link->sent_ms >= SEND_EVERY_MS)
        link_send(link, &(struct buffer){(char[]){'\n'}, 1});
}

static void load_snapshot(struct link *link)
{
    struct engine *engine = link->store->engine;
    full_sync_load(&(struct full_sync){link->store, &link->follower, link->file});
    uv_update_time(link->store->loop);
    link->user.last_read_ms = now_ms(link);
    if (!link_is_up(link)) {
        link->failed_full_syncs++;
        give_up(link);
        return;
    }
    files_close(link->store->loop, link->file);
    link->file = -1;
    link->is_stuck = false;
    note_up(link, "after a full sync");
    waiters_serve(engine, engine_now_ns(engine));
    if (link->connection)
        run_follower(link);
    else
        fail(link, "the connection has been closed");
}

/* Setup, and the steps of the event loop */

void link_init(struct link *link, struct store *store, struct listeners *listeners,
               struct repl_backlog *backlog, struct team *team)
{
    *link = (struct link){store,
                          listeners,
                          {store->config, backlog, team, store_snapshot},
                          .user.on_closed = on_closed,
                          .file = -1};
    follower_init(&link->follower, store->engine);
}

void link_free(struct link *link)
{
    follower_free(&link->follower);
}

void link_set_primary(struct link *link, struct slice host, int64_t port)
{
    snprintf(link->primary.host, sizeof link->primary.host, "%.*s", (int)host.length, host.data);
    link->primary.port = port;
    link->is_halted = false;
    link->is_stuck &= host.length > 0;
    link->follower.problem.length = 0;
    link->retry_ms = link->attempts = link->failed_full_syncs = 0;
    link->lost_ms = *link->primary.host ? link->lost_ms : 0;
    disconnect(link);
}

void link_before_aof(struct link *link)
{
    uint64_t now = now_ms(link);
    if (link->follower.state == FOLLOWER_HAS_SNAPSHOT)
        load_snapshot(link);
    else if (!link->connection && !link->lookup && !link->is_halted && now >= link->retry_ms)
        start_connecting(link);
    else if ((link->connection || link->lookup) && !link->is_paused &&
             now - link->user.last_read_ms > (uint64_t)link->store->config->repl_timeout * 1000)
        fail(link, "it has been silent for repl-timeout");
}

/* Stops reading from the primary while the AOF cannot be written, or writes wait for memory, and
 * resumes afterwards. */
static void read_while_writes_can_run(struct link *link)
{
    const struct engine *engine = link->store->engine;
    bool pause = engine->storage.aof_failure || engine->pause.for_memory;
    if (pause == link->is_paused)
        return;
    link->is_paused = pause;
    link->user.last_read_ms = now_ms(link);
    if (pause)
        uv_read_stop(&link->connection->stream);
    else
        uv_read_start(&link->connection->stream, lend_input, on_read);
}

/* Acknowledges once a second, and also as soon as the stream goes quiet, because a planned failover
 * is then waiting to learn that this replica has every write. An fsync is reported at once, for
 * WAITAOF. Returns the milliseconds until the next acknowledgement is due. */
static int64_t acknowledge_if_due(struct link *link)
{
    uint64_t now = now_ms(link), due_ms = link->sent_ms + SEND_EVERY_MS;
    if (link->acked_offset != link->stored_offset)
        due_ms = MIN(due_ms, link->user.last_read_ms + QUIET_MS);
    if (link->acked_fsynced != link->fsynced.offset)
        due_ms = MIN(due_ms, link->sent_ms + FSYNC_REPORT_MS);
    if (now < due_ms)
        return (int64_t)(due_ms - now);
    link->acked_offset = link->stored_offset;
    link->acked_fsynced = link->fsynced.offset;
    follower_ack_with_fsync(&link->follower.output, link->acked_offset, link->acked_fsynced);
    link_send(link, &link->follower.output);
    return SEND_EVERY_MS;
}

int64_t link_after_aof(struct link *link)
{
    const struct storage *storage = &link->store->engine->storage;
    standing_review(link);
    if (!link_is_up(link) || link->connection->state != CONNECTION_OPEN)
        return INT64_MAX;
    link->lost_ms = now_ms(link);
    read_while_writes_can_run(link);
    /* Send nothing while writes cannot run. For min-replicas-to-write, Redis takes any
     * acknowledgement as a sign that the replica is healthy. */
    if (link->is_paused)
        return INT64_MAX;
    if (storage_has_stored_all(storage)) {
        link->stored_offset = link->follower.backlog->end;
        link_send(link, &link->follower.acks);
    }
    fsync_progress_update(&link->fsynced, &link->store->aof, link->follower.backlog->end);
    return acknowledge_if_due(link);
}
