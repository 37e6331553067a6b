#include "server/net/output.h"

#include "core/base/mem.h"
#include "server/net/delivery.h"
#include "server/net/input.h"
#include "server/net/secure.h"

enum { MOST_PER_WRITE = 16 << 20 }; /* libuv returns byte counts as int. */
/* Replies are encrypted in pieces, so that a large one is not in memory twice. */
enum { MOST_ENCRYPTED_AT_ONCE = 256 << 10 };

size_t connection_unsent(const struct connection *connection)
{
    const struct write *write = connection->writing;
    return connection->session.out.bytes.length +
           (write ? write->bytes.length - write->handed + connection->stream.write_queue_size : 0);
}

static uv_buf_t next_piece(const struct buffer *bytes, size_t start)
{
    return uv_buf_init(bytes->data + start, (unsigned)MIN(bytes->length - start, MOST_PER_WRITE));
}

/* Encrypts the next piece of `bytes`, from `start` on. They must be the replies that were last
 * taken from the session. Returns how many bytes it consumed. */
static size_t encrypt_piece(struct connection *connection, const struct buffer *bytes, size_t start)
{
    struct tls_channel *channel = &connection->secure->channel;
    size_t length = MIN(bytes->length - start, MOST_ENCRYPTED_AT_ONCE);
    if (length > 0 && tls_can_send(channel))
        delivery_encrypt(connection, (struct slice){bytes->data + start, length},
                         connection->session.out_taken - bytes->length + start);
    return length;
}

/* Returns the next piece to write, encrypted if necessary. It is empty if nothing is left. */
static uv_buf_t take_piece(struct connection *connection, struct write *write)
{
    if (!connection->secure) {
        uv_buf_t piece = next_piece(&write->bytes, write->handed);
        write->handed += piece.len;
        return piece;
    }
    write->handed += encrypt_piece(connection, &write->bytes, write->handed);
    buffer_free(&write->encrypted);
    write->encrypted = connection->secure->channel.to_send;
    connection->secure->channel.to_send = (struct buffer){0};
    return uv_buf_init(write->encrypted.data, (unsigned)write->encrypted.length);
}

/* Passes libuv the next piece of connection->writing, or frees that when it is complete or has
 * failed. Also serves as libuv's write callback. */
static void continue_writing(uv_write_t *request, int status)
{
    struct connection *connection = request->data;
    struct write *write = connection->writing;
    connection->bytes_written += status == 0 ? write->piece_size : 0;
    if (status == 0 && connection->state == CONNECTION_OPEN) {
        uv_buf_t piece = take_piece(connection, write);
        write->piece_size = piece.len;
        if (piece.len > 0 &&
            (status = uv_write(request, &connection->stream, &piece, 1, continue_writing)) == 0)
            return;
    }
    buffer_free(&write->bytes);
    buffer_free(&write->encrypted);
    mem_free(write);
    connection->writing = NULL;
    if (status < 0)
        connection_fail(connection);
    else
        connection_wake(connection);
}

/* Takes ownership of *bytes and writes it asynchronously, except for the first `handed` bytes,
 * which are already sent or encrypted. */
static void start_writing(struct connection *connection, struct buffer *bytes, size_t handed)
{
    struct write *write = connection->writing = mem_alloc_uncounted(sizeof *write);
    *write = (struct write){.request.data = connection, .bytes = *bytes, .handed = handed};
    write->unsent = bytes->length - handed;
    *bytes = (struct buffer){0};
    continue_writing(&write->request, 0);
}

/* Writes without blocking, and returns how many bytes the socket accepted. */
static size_t try_write(struct connection *connection, const uv_buf_t *pieces, unsigned count)
{
    int sent = uv_try_write(&connection->stream, pieces, count);
    if (sent < 0 && sent != UV_EAGAIN)
        connection_fail(connection);
    connection->bytes_written += (size_t)MAX(sent, 0);
    return (size_t)MAX(sent, 0);
}

/* Writes the channel's encrypted bytes without blocking. Returns false if some are left. */
static bool try_write_encrypted(struct connection *connection)
{
    struct buffer *encrypted = &connection->secure->channel.to_send;
    if (encrypted->length == 0)
        return true;
    uv_buf_t piece = next_piece(encrypted, 0);
    size_t sent = try_write(connection, &piece, 1);
    sent = connection->is_gone ? encrypted->length : sent;
    memmove(encrypted->data, encrypted->data + sent, encrypted->length -= sent);
    if (encrypted->length == 0)
        buffer_free(encrypted);
    return encrypted->length == 0;
}

void output_send_tls_bytes(struct connection *connection)
{
    if (connection->state == CONNECTION_OPEN && !connection->writing &&
        !try_write_encrypted(connection) && connection->state == CONNECTION_OPEN)
        start_writing(connection, &(struct buffer){0}, 0);
}

void output_send(struct connection *connection)
{
    struct buffer *bytes = &connection->session.out.bytes;
    size_t handed = 0;
    bool is_drained = true;
    if (secure_is_in_handshake(connection))
        return;
    if (bytes->length > 0) {
        handouts_close_run(&connection->session);
        connection->session.engine->stats.bytes_out += bytes->length;
        connection->session.out_taken += bytes->length;
        connection->usual_output = MIN(bytes->length, INPUT_MOST_UNSENT);
        if (connection->is_gone) {
            handed = bytes->length;
        } else if (connection->secure) {
            handed = encrypt_piece(connection, bytes, 0);
            is_drained = try_write_encrypted(connection);
        } else {
            uv_buf_t piece = next_piece(bytes, 0);
            handed = try_write(connection, &piece, 1);
        }
    }
    if ((is_drained && handed == bytes->length) || connection->state != CONNECTION_OPEN ||
        connection->is_gone)
        buffer_free(bytes);
    else
        start_writing(connection, bytes, handed);
}

void output_send_part(struct connection *connection, size_t length)
{
    struct buffer *bytes = &connection->session.out.bytes, rest = {0};
    handouts_close_run(&connection->session);
    length = MIN(length, bytes->length);
    buffer_append(&rest, bytes->data + length, bytes->length - length);
    bytes->length = length;
    output_send(connection);
    *bytes = rest;
}

void connection_send(struct connection *connection)
{
    if (connection->state == CONNECTION_OPEN && !connection->writing && !connection->must_close)
        output_send(connection);
}

void connection_send_early(struct connection *connection)
{
    const struct engine *engine = connection->session.engine;
    if (storage_has_stored_all(&engine->storage) && engine->role.unfed_bytes == 0 &&
        !session_awaits_replicas(&connection->session))
        connection_send(connection);
}

/* Encrypts and writes pieces until the socket is full, and returns how many plain bytes were
 * consumed. Encryption cannot be undone, so the last piece may be left for libuv to finish. */
static size_t write_encrypted(struct connection *connection, const uv_buf_t *pieces, unsigned count)
{
    struct tls_channel *channel = &connection->secure->channel;
    size_t taken = 0;
    for (unsigned i = 0; i < count && !connection->writing && tls_can_send(channel); i++) {
        tls_send(channel, (struct slice){pieces[i].base, pieces[i].len});
        taken += pieces[i].len;
        if (i + 1 == count || channel->to_send.length >= MOST_ENCRYPTED_AT_ONCE / 4)
            output_send_tls_bytes(connection);
    }
    return taken;
}

size_t connection_write_direct(struct connection *connection, const uv_buf_t *pieces,
                               unsigned count)
{
    if (connection->session.out.bytes.length > 0)
        connection_send(connection);
    if (connection->state != CONNECTION_OPEN || connection->writing || connection->must_close)
        return 0;
    size_t sent = connection->secure ? write_encrypted(connection, pieces, count)
                                     : try_write(connection, pieces, count);
    connection->session.engine->stats.bytes_out += sent;
    return sent;
}
