#include "server/net/peer.h"

#include "core/base/slice.h"
#include "server/net/private_address.h"

#include <poll.h>
#include <sys/un.h>

union address {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
    struct sockaddr_un local;
};

int peer_descriptor(const uv_handle_t *socket)
{
    int descriptor = -1;
    uv_fileno(socket, &descriptor);
    return descriptor;
}

void peer_tune(uv_handle_t *socket, int64_t keepalive_seconds)
{
    enum { PROBES = 3, KERNEL_MOST_SECONDS = 32767 };
    if (socket->type != UV_TCP)
        return;
    uv_tcp_nodelay((uv_tcp_t *)socket, 1);
    if (keepalive_seconds == 0)
        return;
    int idle = (int)MIN(keepalive_seconds, KERNEL_MOST_SECONDS);
    int interval = MAX(idle / PROBES, 1), probes = PROBES;
    uv_tcp_keepalive((uv_tcp_t *)socket, 1, (unsigned)idle);
    setsockopt(peer_descriptor(socket), IPPROTO_TCP, TCP_KEEPINTVL, &interval, sizeof interval);
    setsockopt(peer_descriptor(socket), IPPROTO_TCP, TCP_KEEPCNT, &probes, sizeof probes);
}

void peer_limit_silence(const uv_handle_t *socket, unsigned milliseconds)
{
    setsockopt(peer_descriptor(socket), IPPROTO_TCP, TCP_USER_TIMEOUT, &milliseconds,
               sizeof milliseconds);
}

void peer_cork(const uv_handle_t *socket)
{
    setsockopt(peer_descriptor(socket), IPPROTO_TCP, TCP_CORK, &(int){1}, sizeof(int));
}

void peer_push(const uv_handle_t *socket)
{
    setsockopt(peer_descriptor(socket), IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
}

/* Returns the peer's or the local address, or all zeroes if the kernel no longer knows it. */
static union address address_of(const uv_handle_t *socket, bool remote)
{
    union address address;
    socklen_t size = sizeof address;
    memset(&address, 0, size);
    if (remote)
        getpeername(peer_descriptor(socket), &address.any, &size);
    else
        getsockname(peer_descriptor(socket), &address.any, &size);
    return address;
}

bool peer_is_local(const uv_handle_t *socket)
{
    union address address = address_of(socket, true);
    if (address.any.sa_family == AF_INET)
        return ntohl(address.v4.sin_addr.s_addr) == INADDR_LOOPBACK;
    if (address.any.sa_family == AF_INET6)
        return IN6_IS_ADDR_LOOPBACK(&address.v6.sin6_addr);
    return socket->type == UV_NAMED_PIPE;
}

bool peer_is_private(const uv_handle_t *socket)
{
    union address address = address_of(socket, true);
    if (address.any.sa_family == AF_INET)
        return private_address_v4(&address.v4.sin_addr);
    if (address.any.sa_family == AF_INET6)
        return private_address_v6(&address.v6.sin6_addr);
    return socket->type == UV_NAMED_PIPE;
}

bool peer_has_left(const uv_handle_t *socket)
{
    struct pollfd watched = {.fd = peer_descriptor(socket), .events = POLLRDHUP};
    return poll(&watched, 1, 0) > 0;
}

/* The start of Linux's struct tcp_info. glibc's declaration ends before `bytes_acked`. */
struct kernel_tcp_info {
    uint8_t state, congestion_state, retransmits, probes, unused_flags[4];
    uint32_t unused_timers[4], unacked, unused_metrics[19];
    uint64_t unused_rates[2], bytes_acked;
};

bool peer_get_receipt(const uv_handle_t *socket, struct peer_receipt *receipt)
{
    struct kernel_tcp_info info;
    socklen_t size = sizeof info;
    if (socket->type != UV_TCP ||
        getsockopt(peer_descriptor(socket), IPPROTO_TCP, TCP_INFO, &info, &size) != 0 ||
        size < sizeof info)
        return false;
    /* A peer whose window is full answers each probe, so a second one means that it has not. */
    *receipt = (struct peer_receipt){info.bytes_acked, info.state == TCP_CLOSE,
                                     info.unacked > 0 || info.probes > 1};
    return true;
}

void peer_reset_on_close(const uv_handle_t *socket)
{
    struct linger at_once = {.l_onoff = 1};
    setsockopt(peer_descriptor(socket), SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
}

bool peer_shut_down(const uv_handle_t *socket)
{
    return shutdown(peer_descriptor(socket), SHUT_WR) == 0;
}

const char *peer_address(const uv_handle_t *socket, bool remote, char text[SESSION_ADDRESS_SIZE])
{
    union address address = address_of(socket, remote && socket->type == UV_TCP);
    char host[INET6_ADDRSTRLEN] = "?";
    if (address.any.sa_family == AF_UNIX) {
        snprintf(text, SESSION_ADDRESS_SIZE, "%.*s:0", (int)sizeof address.local.sun_path,
                 address.local.sun_path);
    } else if (address.any.sa_family == AF_INET6) {
        uv_ip6_name(&address.v6, host, sizeof host);
        snprintf(text, SESSION_ADDRESS_SIZE, "[%s]:%d", host, ntohs(address.v6.sin6_port));
    } else {
        uv_ip4_name(&address.v4, host, sizeof host);
        snprintf(text, SESSION_ADDRESS_SIZE, "%s:%d", host, ntohs(address.v4.sin_port));
    }
    return text;
}
