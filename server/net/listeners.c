#include "server/net/listeners.h"

#include "core/base/mem.h"
#include "server/net/lookup.h"
#include "server/net/peer.h"
#include "server/system/log.h"

#include <inttypes.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

struct listener {
    union {
        uv_handle_t handle;
        uv_stream_t stream;
        uv_tcp_t tcp;
        uv_pipe_t pipe;
    };
    struct listener *next;
    bool with_tls;
};

static void on_connection(uv_stream_t *listener, int status)
{
    if (status < 0)
        log_write(LOG_WARNING, "Cannot accept a connection: %s", uv_strerror(status));
    else
        connections_accept(listener->data, listener, -1, ((struct listener *)listener)->with_tls);
}

static struct listener *add_listener(struct listeners *all)
{
    struct listener *listener = mem_alloc(sizeof *listener);
    *listener = (struct listener){.handle.data = all->connections, .next = all->first};
    return all->first = listener;
}

/* Resolves one word of the `bind` setting, which may be a host name, to a socket address. Returns 0
 * or a libuv error. */
static int resolve(struct slice word, int64_t port, struct sockaddr_storage *address)
{
    char host[256];
    size_t skip = word.data[0] == '-';
    snprintf(host, sizeof host, "%.*s", (int)(word.length - skip), word.data + skip);
    const char *name = strcmp(host, "*") == 0 ? "0.0.0.0" : strcmp(host, "::*") == 0 ? "::" : host;
    if (lookup_parse_numeric(name, port, address))
        return 0;

    struct addrinfo *found, hints = {.ai_family = AF_INET, .ai_socktype = SOCK_STREAM};
    if (getaddrinfo(name, NULL, &hints, &found) != 0)
        return UV_EAI_NONAME;
    memcpy(address, found->ai_addr, found->ai_addrlen);
    ((struct sockaddr_in *)address)->sin_port = htons((uint16_t)port);
    freeaddrinfo(found);
    return 0;
}

static int listen_tcp(struct listeners *all, struct slice word, int64_t port, bool with_tls)
{
    struct sockaddr_storage address;
    int error = resolve(word, port, &address);
    if (error)
        return error;
    struct listener *listener = add_listener(all);
    listener->with_tls = with_tls;
    uv_tcp_init(all->loop, &listener->tcp);
    error = uv_tcp_bind(&listener->tcp, (struct sockaddr *)&address,
                        address.ss_family == AF_INET6 ? UV_TCP_IPV6ONLY : 0);
    return error ? error
                 : uv_listen(&listener->stream, (int)all->connections->config->tcp_backlog,
                             on_connection);
}

/* Removes a socket file that refuses connections, since it is left over from a crash. Any other
 * file at that path belongs to someone else. */
static void remove_if_stale(const struct sockaddr_un *address)
{
    struct stat status;
    if (lstat(address->sun_path, &status) != 0 || !S_ISSOCK(status.st_mode))
        return;
    int probe = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);
    if (connect(probe, (const struct sockaddr *)address, sizeof *address) != 0 &&
        errno == ECONNREFUSED)
        unlink(address->sun_path);
    close(probe);
}

static int listen_unix(struct listeners *all)
{
    const struct config *config = all->connections->config;
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if (strlen(config->unixsocket) >= sizeof address.sun_path)
        return UV_ENAMETOOLONG;
    memcpy(address.sun_path, config->unixsocket, strlen(config->unixsocket));
    remove_if_stale(&address);

    struct listener *listener = add_listener(all);
    uv_pipe_init(all->loop, &listener->pipe, 0);
    int error = uv_pipe_bind(&listener->pipe, config->unixsocket);
    if (!error && config->unixsocketperm &&
        chmod(config->unixsocket, (mode_t)config->unixsocketperm))
        error = -errno;
    return error ? error : uv_listen(&listener->stream, (int)config->tcp_backlog, on_connection);
}

/* Listens on `port` at every address in `bind`, unless `port` is 0. Sets *listening if any address
 * succeeds. */
static bool listen_on_port(struct listeners *all, int64_t port, bool with_tls, bool *listening)
{
    for (const char *at = port ? all->connections->config->bind : ""; *at; at += *at == ' ') {
        struct slice word = {at, strcspn(at, " ")};
        at += word.length;
        int error = listen_tcp(all, word, port, with_tls);
        bool absent =
            error == UV_EADDRNOTAVAIL || error == UV_EAFNOSUPPORT || error == UV_EPROTONOSUPPORT;
        if (error && !(absent && word.data[0] == '-'))
            return log_fatal("cannot listen on %.*s port %" PRId64 ": %s", (int)word.length,
                             word.data, port, uv_strerror(error));
        *listening |= !error;
    }
    return true;
}

bool listeners_open(struct listeners *all)
{
    const struct config *config = all->connections->config;
    bool listening = *config->unixsocket;
    if (config->port && config->port == config->tls_port)
        return log_fatal("port and tls-port are the same; for TLS alone, set port to 0");
    if (!listen_on_port(all, config->port, false, &listening) ||
        !listen_on_port(all, config->tls_port, true, &listening))
        return false;
    int error = *config->unixsocket ? listen_unix(all) : 0;
    if (error)
        return log_fatal("cannot listen on %s: %s", config->unixsocket, uv_strerror(error));
    return listening || log_fatal("nowhere to listen: give a port and an address, or a unixsocket");
}

void listeners_attend(struct listeners *all)
{
    enum { MOST_AT_ONCE = 64 };
    for (struct listener *listener = all->first; listener; listener = listener->next) {
        int own = peer_descriptor(&listener->handle), socket;
        for (int count = 0; count < MOST_AT_ONCE &&
                            (socket = accept4(own, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC)) >= 0;
             count++)
            connections_accept(all->connections, &listener->stream, socket, listener->with_tls);
    }
}

static void on_closed(uv_handle_t *handle)
{
    mem_free(handle);
}

void listeners_close(struct listeners *all)
{
    for (struct listener *listener = all->first; listener; listener = listener->next)
        uv_close(&listener->handle, on_closed); /* This removes a Unix socket's file. */
    all->first = NULL;
}
