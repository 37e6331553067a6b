/* The cost floor of any RESP server on libuv: read, count requests, write a canned reply.
 * It parses nothing and stores nothing. usage: floor PORT [ELEMENTS BYTES_EACH]
 * Requests are counted by their leading '*', so keys and values must not contain one. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <uv.h>

enum { MAX_BATCH = 2048 };
static char input[1 << 16], *canned;
static size_t reply_size;

static void lend(uv_handle_t *handle, size_t suggested, uv_buf_t *buffer)
{
    (void)handle, (void)suggested;
    *buffer = uv_buf_init(input, sizeof input);
}

static void on_closed(uv_handle_t *handle)
{
    free(handle);
}

static void on_written(uv_write_t *request, int status)
{
    (void)status;
    free(request);
}

static void on_read(uv_stream_t *stream, ssize_t length, const uv_buf_t *buffer)
{
    (void)buffer;
    if (length < 0) {
        uv_close((uv_handle_t *)stream, on_closed);
        return;
    }
    size_t requests = 0;
    for (const char *at = input; (at = memchr(at, '*', (size_t)(input + length - at))); at++)
        requests++;
    if (requests == 0 || requests > MAX_BATCH)
        return;
    uv_buf_t out = {.base = canned, .len = requests * reply_size};
    int sent = uv_try_write(stream, &out, 1);
    if (sent > 0) {
        out.base += sent;
        out.len -= (size_t)sent;
    }
    if (out.len > 0)
        uv_write(malloc(sizeof(uv_write_t)), stream, &out, 1, on_written);
}

static void on_connection(uv_stream_t *listener, int status)
{
    (void)status;
    uv_tcp_t *client = malloc(sizeof *client);
    uv_tcp_init(listener->loop, client);
    uv_accept(listener, (uv_stream_t *)client);
    uv_tcp_nodelay(client, 1);
    uv_read_start((uv_stream_t *)client, lend, on_read);
}

int main(int argc, char **argv)
{
    static char one[1 << 16];
    if (argc > 3) {
        int bytes = (int)strtol(argv[3], NULL, 10);
        reply_size = (size_t)sprintf(one, "*%s\r\n", argv[2]);
        for (long i = strtol(argv[2], NULL, 10); i > 0; i--)
            reply_size += (size_t)sprintf(one + reply_size, "$%d\r\n%0*d\r\n", bytes, bytes, 0);
    } else {
        reply_size = (size_t)sprintf(one, ":100000\r\n");
    }
    canned = malloc(reply_size * MAX_BATCH);
    for (size_t i = 0; i < MAX_BATCH; i++)
        memcpy(canned + i * reply_size, one, reply_size);
    signal(SIGPIPE, SIG_IGN);

    uv_tcp_t listener;
    struct sockaddr_in address;
    uv_tcp_init(uv_default_loop(), &listener);
    uv_ip4_addr("127.0.0.1", (int)strtol(argv[1], NULL, 10), &address);
    uv_tcp_bind(&listener, (struct sockaddr *)&address, 0);
    if (uv_listen((uv_stream_t *)&listener, 511, on_connection))
        return 1;
    puts("Ready to accept connections");
    fflush(stdout);
    return uv_run(uv_default_loop(), UV_RUN_DEFAULT);
}
