#include "server/replication/probe.h"

#include "core/base/mem.h"
#include "server/net/lookup.h"

struct probe {
    uv_tcp_t tcp; /* First, so that a pointer to the handle is one to the probe. */
    uv_connect_t request;
    struct lookup *lookup; /* Non-NULL while the host is being resolved. */
    char byte;
    bool is_refused;
};

static void lend_byte(uv_handle_t *handle, size_t suggested, uv_buf_t *buffer)
{
    (void)suggested;
    *buffer = uv_buf_init(&((struct probe *)handle)->byte, 1);
}

static void on_read(uv_stream_t *stream, ssize_t result, const uv_buf_t *buffer)
{
    (void)buffer;
    if (result == 0)
        return;
    ((struct probe *)stream)->is_refused = result == UV_EOF || result == UV_ECONNRESET;
    uv_read_stop(stream);
}

static void on_connected(uv_connect_t *request, int status)
{
    struct probe *probe = (struct probe *)request->handle;
    probe->is_refused = status == UV_ECONNREFUSED || status == UV_ECONNRESET;
    if (status == 0)
        uv_read_start(request->handle, lend_byte, on_read);
}

static void on_resolved(void *context, const struct sockaddr *address, const char *problem)
{
    (void)problem;
    struct probe *probe = context;
    probe->lookup = NULL;
    if (address)
        uv_tcp_connect(&probe->request, &probe->tcp, address, on_connected);
}

struct probe *probe_start(uv_loop_t *loop, const struct address *address)
{
    struct probe *probe = mem_alloc_uncounted_zeroed(sizeof *probe);
    struct sockaddr_storage numeric;
    uv_tcp_init(loop, &probe->tcp);
    if (lookup_parse_numeric(address->host, address->port, &numeric))
        on_resolved(probe, (struct sockaddr *)&numeric, NULL);
    else
        probe->lookup = lookup_start(loop, address->host, address->port, 0, on_resolved, probe);
    return probe;
}

bool probe_is_refused(const struct probe *probe)
{
    return probe->is_refused;
}

static void on_closed(uv_handle_t *handle)
{
    mem_free(handle);
}

void probe_end(struct probe *probe)
{
    lookup_abandon(probe->lookup);
    uv_close((uv_handle_t *)&probe->tcp, on_closed);
}
