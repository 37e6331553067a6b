#include "server/replication/replicas.h"

#include "core/base/mem.h"
#include "core/rdb/save.h"
#include "server/engine/session_end.h"
#include "server/net/peer.h"
#include "server/system/log.h"

#include <fcntl.h>
#include <inttypes.h>
#include <sys/stat.h>

enum {
    SNAPSHOT_PIECE = 128 << 10,
    PAGES_PER_WRITE = 64,
    /* One call sends a lagging replica about twice the newly written bytes, plus this much. */
    CATCH_UP_BYTES = 1 << 20,
    KEEP_ALIVE_MS = 1000,
    /* A full socket is retried after 1/RETRY_DIVISOR of the time for which it has been full. */
    RETRY_DIVISOR = 8,
};

/* The snapshot of a full sync, in an unnamed file. Replicas that ask for a full sync while it is
 * being written share it. */
struct snapshot {
    int file;
    uint64_t offset, size; /* The snapshot's replication offset, and the file's size. */
    uint64_t epoch;
    bool is_native, is_done, has_failed;
    /* A reference count: one for each replica, and one while the file is being written. */
    size_t references;
};

static uint64_t now_ms(const struct replicas *all)
{
    return uv_now(all->store->loop);
}

static struct buffer *output_of(const struct replica *replica)
{
    return &replica->connection->session.out.bytes;
}

static void drop(struct replica *replica, const char *reason)
{
    log_write(LOG_WARNING, "Closing replica %s:%" PRId64 ": %s", replica->about.address.host,
              replica->about.address.port, reason);
    connection_close(replica->connection);
}

/* Full syncs */

static void release_snapshot(struct replicas *all, struct snapshot **reference)
{
    struct snapshot *snapshot = *reference;
    *reference = NULL;
    if (!snapshot || --snapshot->references > 0)
        return;
    files_close(all->store->loop, snapshot->file);
    mem_free(snapshot);
}

static void conclude_snapshot(struct replicas *all, int error)
{
    struct stat status;
    if (!error && fstat(all->being_written->file, &status) != 0)
        error = errno;
    if (error && error != ECANCELED)
        log_write(LOG_WARNING, "Cannot write a snapshot for replicas: %s", files_explain(error));
    all->being_written->is_done = true;
    all->being_written->has_failed = error != 0;
    all->being_written->size = error ? 0 : (uint64_t)status.st_size;
    release_snapshot(all, &all->being_written);
}

static void on_child_done(struct store *store, int error)
{
    conclude_snapshot(store->child.context, error);
}

/* Assigns a snapshot to the replica, and replies +FULLRESYNC unless the replica sent SYNC. */
static void assign_snapshot(struct replica *replica, struct snapshot *snapshot, uint64_t offset)
{
    if ((replica->snapshot = snapshot))
        snapshot->references++;
    replica->offset = offset;
    replica->epoch = replica->all->backlog->epoch;
    replica->state = REPLICA_AWAITING_SNAPSHOT;
    replica->all->has_begun_full_sync = true;
    if (!replica->came_by_sync)
        buffer_printf(output_of(replica), "+FULLRESYNC %s %" PRIu64 "\r\n",
                      replica->all->backlog->id, offset);
}

static void start_snapshot(struct replicas *all)
{
    struct store *store = all->store;
    struct snapshot *snapshot = all->being_written = mem_alloc(sizeof *snapshot);
    *snapshot = (struct snapshot){.offset = all->backlog->end,
                                  .epoch = all->backlog->epoch,
                                  .is_native = true,
                                  .references = 1};
    CHAIN_EACH (replica, &all->chain, struct replica, link) {
        if (replica->state == REPLICA_QUEUED && !replica->wants_no_keys) {
            assign_snapshot(replica, snapshot, snapshot->offset);
            snapshot->is_native &= replica->reads_native;
        }
    }
    enum rdb_file_kind kind = snapshot->is_native ? RDB_FILE_NATIVE_SYNC : RDB_FILE_FULL_SYNC;
    int error = files_create_scratch(".", &snapshot->file);
    int child_file = error ? -1 : fcntl(snapshot->file, F_DUPFD_CLOEXEC, 0);
    if (!error)
        error = child_file < 0 ? errno : child_start(store, kind, child_file, on_child_done);
    store->child.context = all;
    if (error)
        conclude_snapshot(all, error);
}

static void go_online(struct replica *replica)
{
    release_snapshot(replica->all, &replica->snapshot);
    replica->state = REPLICA_ONLINE;
    replica->user.last_read_ms = replica->acked_ms = replica->progressed_ms = now_ms(replica->all);
    if (replica->wants_only_snapshot)
        connection_finish(replica->connection);
}

/* Sends a snapshot without keys, for REPLCONF rdb-filter-only. No fork is needed. */
static void send_empty_snapshot(struct replica *replica)
{
    struct buffer bytes = {0};
    assign_snapshot(replica, NULL, replica->all->backlog->end);
    const struct store *store = replica->all->store;
    const struct kept_libraries *libraries = &store->engine->kept_libraries;
    struct buffer texts = kept_libraries_texts(libraries);
    rdb_save(&(struct keyspace){0}, 0,
             &(struct rdb_sink){buffer_write, &bytes, .position.db = store->position(store).db,
                                .libraries = (const void *)texts.data,
                                .library_count =
                                    replica->wants_libraries ? libraries->by_name.count : 0});
    buffer_free(&texts);
    buffer_printf(output_of(replica), "$%zu\r\n", bytes.length);
    buffer_append(output_of(replica), bytes.data, bytes.length);
    buffer_free(&bytes);
    go_online(replica);
}

static void start_full_sync(struct replica *replica)
{
    struct replicas *all = replica->all;
    struct snapshot *snapshot = all->being_written;
    if (replica->wants_no_keys)
        send_empty_snapshot(replica);
    else if (snapshot && snapshot->epoch == all->backlog->epoch &&
             snapshot->offset >= all->backlog->start &&
             (replica->reads_native || !snapshot->is_native))
        assign_snapshot(replica, snapshot, snapshot->offset);
    else if (all->store->child.job == CHILD_NONE)
        start_snapshot(all);
}

/* Attaching and detaching */

static void on_closed(struct connection_user *user)
{
    struct replica *replica = CONTAINER_OF(user, struct replica, user);
    struct replicas *all = replica->all;
    if (replica->state != REPLICA_HANDSHAKE) {
        chain_remove(&all->chain, &replica->link);
        sync_note_unlinked(all->sync, replica_link_number(replica));
        log_write(LOG_NOTICE, "Replica %s:%" PRId64 " is gone", replica->about.address.host,
                  replica->about.address.port);
    }
    release_snapshot(all, &replica->snapshot);
    if (all->being_written && all->being_written->references == 1)
        child_cancel(all->store);
    mem_free(replica);
}

struct replica *replicas_record(struct replicas *all, struct connection *connection)
{
    if (connection->user)
        return CONTAINER_OF(connection->user, struct replica, user);
    struct replica *replica = mem_alloc_uncounted(sizeof *replica);
    *replica = (struct replica){{on_closed}, connection, all, .acked = -1};
    connection->user = &replica->user;
    char address[SESSION_ADDRESS_SIZE];
    const char *host = peer_address(&connection->handle, true, address);
    int bracket = *host == '[';
    snprintf(replica->about.address.host, sizeof replica->about.address.host, "%.*s",
             (int)(strrchr(host, ':') - host) - 2 * bracket, host + bracket);
    return replica;
}

static void attach(struct replica *replica, enum replica_state state, const char *how)
{
    struct session *session = &replica->connection->session;
    log_write(LOG_NOTICE, "Replica %s:%" PRId64 " %s", replica->about.address.host,
              replica->about.address.port, how);
    session_abandon(session);
    peer_cork(&replica->connection->handle);
    session->is_replica = true;
    session->silent = false;
    session->replies_to_skip = 0;
    replica->connection->type = CLIENT_REPLICA;
    replica->state = state;
    replica->epoch = replica->all->backlog->epoch;
    replica->user.last_read_ms = replica->sent_ms = replica->acked_ms = replica->progressed_ms =
        now_ms(replica->all);
    chain_append(&replica->all->chain, &replica->link);
    if (replica_follows(replica) && !session->engine->role.is_replica)
        roster_link(&replica->all->sync->team.roster, replica_link_number(replica),
                    &replica->about);
}

void replica_start_partial_sync(struct replica *replica, uint64_t offset)
{
    attach(replica, REPLICA_ONLINE, "goes on from where it left off");
    replica->offset = offset;
    buffer_printf(output_of(replica), "+CONTINUE%s%s\r\n", replica->has_psync2 ? " " : "",
                  replica->has_psync2 ? replica->all->backlog->id : "");
}

void replica_start_full_sync(struct replica *replica)
{
    attach(replica, REPLICA_QUEUED, "gets a full sync");
}

void replica_note_ack(struct replica *replica, int64_t offset)
{
    if (replica->state != REPLICA_ONLINE)
        return;
    offset = MIN(offset, (int64_t)replica->offset);
    if (offset > replica->acked || offset >= (int64_t)replica->sent_at_last_ack)
        replica->progressed_ms = now_ms(replica->all);
    replica->sent_at_last_ack = replica->offset;
    replica->acked = MAX(replica->acked, offset);
    replica->acked_ms = now_ms(replica->all);
    replica->all->has_received_ack = true;
    if (offset >= 0)
        sync_note_ack(replica->all->sync, replica_link_number(replica), (uint64_t)offset);
}

void replica_note_fsync(struct replica *replica, int64_t offset)
{
    if (replica->state == REPLICA_ONLINE)
        replica->fsynced = MAX(replica->fsynced, MIN(offset, (int64_t)replica->offset));
}

/* Sending */

static bool needs_stream(const struct replica *replica)
{
    return replica_is_attached(replica) && replica->state > REPLICA_QUEUED &&
           !replica->wants_only_snapshot && replica->epoch == replica->all->backlog->epoch;
}

/* Returns how many bytes of the stream the replica has yet to be sent. */
static uint64_t unsent_bytes(const struct replica *replica)
{
    return needs_stream(replica) ? replica->all->backlog->end - replica->offset : 0;
}

static void note_sent(struct replica *replica, size_t bytes)
{
    if (bytes == 0)
        return;
    replica->sent_ms = replica->connection->active_ms = now_ms(replica->all);
    replica->is_corked = true;
}

/* send_stream() and send_snapshot() each write one piece. They return its size, or 0 if the socket
 * did not accept all of it. */

static size_t send_stream(struct replica *replica)
{
    const struct repl_backlog *backlog = replica->all->backlog;
    uv_buf_t pages[PAGES_PER_WRITE];
    unsigned count = 0;
    size_t size = 0;
    while (count < PAGES_PER_WRITE && size < unsent_bytes(replica)) {
        struct slice bytes = repl_backlog_at(backlog, replica->offset + size);
        pages[count++] = uv_buf_init((char *)bytes.data, (unsigned)bytes.length);
        size += bytes.length;
    }
    size_t sent = connection_write_direct(replica->connection, pages, count);
    replica->offset += sent;
    note_sent(replica, sent);
    return sent == size ? size : 0;
}

static size_t send_snapshot(struct replica *replica)
{
    const struct snapshot *snapshot = replica->snapshot;
    char bytes[SNAPSHOT_PIECE];
    uv_buf_t piece =
        uv_buf_init(bytes, (unsigned)MIN(snapshot->size - replica->snapshot_sent, SNAPSHOT_PIECE));
    int error = files_read(snapshot->file, replica->snapshot_sent, bytes, piece.len);
    if (error) {
        drop(replica, strerror(error));
        return 0;
    }
    size_t sent = connection_write_direct(replica->connection, &piece, 1);
    note_sent(replica, sent);
    if ((replica->snapshot_sent += sent) == snapshot->size)
        go_online(replica);
    return sent == piece.len ? sent : 0;
}

static bool has_bytes_to_send(const struct replica *replica)
{
    return replica->state == REPLICA_ONLINE
               ? unsent_bytes(replica) > 0
               : replica->state == REPLICA_RECEIVING_SNAPSHOT && replica_is_attached(replica);
}

/* The replies to commands sent before PSYNC must go first, and they may have to wait. */
static bool may_send(const struct replica *replica)
{
    return session_may_reply(&replica->connection->session);
}

/* Writes until the replica has everything or its socket is full. So that a replica that is far
 * behind does not delay clients, also stops after twice `new_bytes` plus CATCH_UP_BYTES. Returns
 * true only if it stopped at that limit. */
static bool send_pending(struct replica *replica, uint64_t new_bytes)
{
    for (uint64_t total = 0; may_send(replica) && has_bytes_to_send(replica);) {
        if (total >= 2 * new_bytes + CATCH_UP_BYTES)
            return true;
        size_t size =
            replica->state == REPLICA_ONLINE ? send_stream(replica) : send_snapshot(replica);
        if (size == 0)
            break;
        total += size;
    }
    return false;
}

/* Sends the lines that precede a full sync's snapshot, and keep-alive newlines until it is
 * ready. */
static void send_preamble(struct replica *replica)
{
    if (replica->state == REPLICA_AWAITING_SNAPSHOT && replica->snapshot->is_done &&
        !replica->snapshot->has_failed) {
        buffer_printf(output_of(replica), "$%" PRIu64 "\r\n", replica->snapshot->size);
        replica->state = REPLICA_RECEIVING_SNAPSHOT;
    } else if (replica->state < REPLICA_RECEIVING_SNAPSHOT && !replica->connection->writing &&
               now_ms(replica->all) - replica->sent_ms >= KEEP_ALIVE_MS) {
        buffer_append(output_of(replica), "\n", 1);
    }
    if (output_of(replica)->length > 0 && !replica->connection->writing && may_send(replica)) {
        note_sent(replica, output_of(replica)->length);
        connection_send(replica->connection);
    }
}

/* Returns why the replica must be disconnected, or NULL. A replica that sent SYNC never
 * acknowledges, so only a blocked write can time it out. */
static const char *reason_to_drop(const struct replica *replica)
{
    const struct replicas *all = replica->all;
    bool expects_acks = replica->state == REPLICA_ONLINE && !replica->came_by_sync;
    if (!replica->wants_only_snapshot &&
        (replica->state == REPLICA_QUEUED ? !all->backlog->is_kept
                                          : replica->epoch != all->backlog->epoch))
        return "it has to learn a new replication ID";
    if (replica->snapshot && replica->snapshot->has_failed)
        return "its full sync has failed";
    if ((expects_acks || replica->connection->writing || replica->is_stalled) &&
        now_ms(all) - (expects_acks ? replica->user.last_read_ms : replica->sent_ms) >
            (uint64_t)all->store->config->repl_timeout * 1000)
        return "it has been silent for repl-timeout";
    return NULL;
}

/* Serves one replica. Returns the milliseconds after which to call again, or REPLICAS_NO_TIMER. */
static int64_t feed(struct replica *replica, uint64_t new_bytes)
{
    struct connection *connection = replica->connection;
    const struct engine *engine = connection->session.engine;
    const char *reason = reason_to_drop(replica);
    if (reason) {
        drop(replica, reason);
        return REPLICAS_NO_TIMER;
    }
    if (replica->state == REPLICA_QUEUED && !engine->loading)
        start_full_sync(replica);
    send_preamble(replica);
    bool has_room = send_pending(replica, new_bytes);
    if (!replica->is_stalled && has_bytes_to_send(replica))
        replica->sent_ms = now_ms(replica->all); /* If the socket is full, the stall starts here. */
    replica->is_stalled = !has_room && has_bytes_to_send(replica);

    /* Unsent bytes count towards the output limit only if they exceed repl-backlog-size, since the
     * replication backlog keeps that much anyway. */
    uint64_t unsent = unsent_bytes(replica);
    replica->user.unsent =
        unsent > (uint64_t)replica->all->store->config->repl_backlog_size ? (size_t)unsent : 0;
    if (replica->user.unsent > 0 && connection->session.engine->settings.fits_machine)
        session_admit_output(&connection->session, replica->user.unsent);
    if (replica->user.unsent > 0)
        connection_wake(connection);
    if (replica->is_stalled)
        return 1 + (int64_t)(now_ms(replica->all) - replica->sent_ms) / RETRY_DIVISOR;
    return has_room ? 0 : REPLICAS_NO_TIMER;
}

/* Makes the kernel send a partly filled packet, at most once a millisecond unless `urgent` is set.
 * Returns true if that had to be put off. */
static bool push(struct replica *replica, bool urgent)
{
    uint64_t now = now_ms(replica->all);
    if (!replica->is_corked || replica->connection->writing)
        return false;
    if (!urgent && now == replica->pushed_ms)
        return true;
    peer_push(&replica->connection->handle);
    replica->pushed_ms = now;
    return replica->is_corked = false;
}

int64_t replicas_feed(struct replicas *all, uint64_t new_bytes, bool urgent)
{
    int64_t due_ms = REPLICAS_NO_TIMER;
    CHAIN_EACH (replica, &all->chain, struct replica, link) {
        int64_t own_due_ms =
            replica_is_attached(replica) ? feed(replica, new_bytes) : REPLICAS_NO_TIMER;
        due_ms = MIN(due_ms, own_due_ms);
        if (replica_is_attached(replica) && push(replica, urgent))
            due_ms = MIN(due_ms, 1);
    }
    return due_ms;
}

void replicas_send_pending(struct replicas *all, uint64_t new_bytes)
{
    CHAIN_EACH (replica, &all->chain, struct replica, link) {
        send_pending(replica, new_bytes);
        if (replica_is_attached(replica))
            push(replica, true);
    }
}

uint64_t replicas_least_offset(const struct replicas *all)
{
    uint64_t most_unsent = 0;
    CHAIN_EACH (replica, &all->chain, const struct replica, link)
        most_unsent = MAX(most_unsent, unsent_bytes(replica));
    return all->backlog->end - most_unsent;
}

/* Returns whether a shutdown has to hear from a replica that has been sent everything. */
static bool owes_answer(const struct replica *replica)
{
    const struct role *role = &replica->all->store->engine->role;
    if (!replica_follows(replica) || role->is_replica)
        return false;
    if (roster_is_announced(&replica->all->sync->team.roster, replica_link_number(replica)))
        return replica->acked < (int64_t)role->awaited;
    return replica->may_be_promoted;
}

bool replicas_close_when_sent(struct replicas *all)
{
    CHAIN_EACH (replica, &all->chain, struct replica, link) {
        bool is_online = replica->state == REPLICA_ONLINE;
        if (is_online ? owes_answer(replica) : replica_follows(replica))
            continue;
        if (!is_online || MAX(replica->acked, 0) == (int64_t)all->backlog->end)
            connection_close(replica->connection);
        else if (replica_is_attached(replica) && unsent_bytes(replica) == 0)
            connection_finish(replica->connection);
    }
    return all->chain.first != NULL;
}

size_t replicas_count(const struct replicas *all, int64_t offset, int64_t seconds)
{
    size_t count = 0;
    CHAIN_EACH (replica, &all->chain, const struct replica, link)
        count += needs_stream(replica) && replica->state == REPLICA_ONLINE &&
                 replica->acked >= offset &&
                 (int64_t)(now_ms(all) - replica->progressed_ms) / 1000 <= seconds;
    return count;
}

size_t replicas_count_fsynced(const struct replicas *all, int64_t offset)
{
    size_t count = 0;
    /* FACK 0 proves nothing even for offset 0: Redis sends it while its AOF has no base. */
    CHAIN_EACH (replica, &all->chain, const struct replica, link)
        count += needs_stream(replica) && replica->fsynced >= MAX(offset, 1);
    return count;
}

bool replicas_any_follows(const struct replicas *all)
{
    CHAIN_EACH (replica, &all->chain, const struct replica, link)
        if (replica_follows(replica))
            return true;
    return false;
}
