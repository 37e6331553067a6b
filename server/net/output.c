#include "server/net/output.h"

#include "core/base/mem.h"
#include "server/net/input.h"

enum { MOST_PER_WRITE = 16 << 20 }; /* libuv counts in int. */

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

/* Hand libuv the next piece of `writing`, or be done with that. */
static void write_on(uv_write_t *request, int status)
{
    struct connection *connection = request->data;
    struct write *write = connection->writing;
    if (status == 0 && write->handed < write->bytes.length &&
        connection->state == CONNECTION_OPEN) {
        uv_buf_t piece = next_piece(&write->bytes, write->handed);
        write->handed += piece.len;
        if ((status = uv_write(request, &connection->stream, &piece, 1, write_on)) == 0)
            return;
    }
    buffer_free(&write->bytes);
    mem_free(write);
    connection->writing = NULL;
    if (status < 0)
        connection_close(connection);
    else
        connection_wake(connection);
}

void output_send(struct connection *connection)
{
    struct buffer *bytes = &connection->session.out.bytes;
    int sent = 0;
    if (bytes->length > 0) {
        uv_buf_t piece = next_piece(bytes, 0);
        sent = uv_try_write(&connection->stream, &piece, 1);
        connection->session.engine->stats.bytes_out += bytes->length;
        connection->usual_output = MIN(bytes->length, INPUT_MOST_UNSENT);
    }
    if (sent < 0 && sent != UV_EAGAIN) {
        connection_close(connection);
    } else if (sent >= 0 && (size_t)sent == bytes->length) {
        buffer_free(bytes);
    } else {
        struct write *write = connection->writing = mem_alloc_aside(sizeof *write);
        *write = (struct write){
            .request.data = connection, .bytes = *bytes, .handed = (size_t)MAX(sent, 0)};
        write->unsent = bytes->length - write->handed;
        *bytes = (struct buffer){0};
        write_on(&write->request, 0);
    }
}

void connection_send(struct connection *connection)
{
    if (connection->state == CONNECTION_OPEN && !connection->writing && !connection->doomed)
        output_send(connection);
}

void connection_send_early(struct connection *connection)
{
    const struct engine *engine = connection->session.engine;
    if (engine->storage.units_stored == engine->storage.units_logged &&
        engine->role.unfed_bytes == 0)
        connection_send(connection);
}

size_t connection_write_direct(struct connection *connection, const uv_buf_t *pieces,
                               unsigned count)
{
    if (connection->session.out.bytes.length > 0)
        connection_send(connection);
    if (connection->state != CONNECTION_OPEN || connection->writing || connection->doomed)
        return 0;
    int sent = uv_try_write(&connection->stream, pieces, count);
    if (sent < 0 && sent != UV_EAGAIN)
        connection_close(connection);
    connection->session.engine->stats.bytes_out += (size_t)MAX(sent, 0);
    return (size_t)MAX(sent, 0);
}
