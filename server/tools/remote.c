#include "server/tools/remote.h"

#include "server/system/clock.h"

#include <errno.h>
#include <netdb.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>
#include <unistd.h>

enum { PATIENT_SECONDS = 10, IMPATIENT_SECONDS = 3 };
/* Before sending, the connection sleeps SLEEP_PER_WAIT times as long as it last waited for the
 * server, but no longer than MOST_SLEEP_NS. */
enum { SLEEP_PER_WAIT = 4, MOST_SLEEP_NS = 2 * NS_PER_SECOND };

static void fail(struct remote *remote, const char *what, const char *cause)
{
    if (!remote_has_failed(remote))
        buffer_printf(&remote->failure, "%s: %s", what, cause);
}

static const char *explain(const struct remote *remote, int error)
{
    if (error != EAGAIN && error != EINPROGRESS)
        return strerror(error);
    return remote->is_patient ? "no answer within 10 seconds" : "no answer within 3 seconds";
}

/* Sets remote->socket and returns 0, or returns an errno value. */
static int try_address(struct remote *remote, const struct sockaddr *address, socklen_t length)
{
    const struct timeval timeout = {remote->is_patient ? PATIENT_SECONDS : IMPATIENT_SECONDS};
    int attempt = socket(address->sa_family, SOCK_STREAM, 0);
    if (attempt >= 0 &&
        setsockopt(attempt, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout) == 0 &&
        setsockopt(attempt, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout) == 0 &&
        connect(attempt, address, length) == 0) {
        remote->socket = attempt;
        return 0;
    }
    int error = errno;
    if (attempt >= 0)
        close(attempt);
    return error;
}

static void connect_to_path(struct remote *remote, const char *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "%s", path);
    int error = try_address(remote, (struct sockaddr *)&address, sizeof address);
    if (error)
        fail(remote, "cannot connect", explain(remote, error));
}

static void connect_to_host(struct remote *remote, const struct url *url)
{
    struct addrinfo *addresses, hints = {.ai_socktype = SOCK_STREAM};
    /* A server that binds a name listens only on its first IPv4 address. */
    if (remote->is_probe && !strchr(url->host, ':'))
        hints.ai_family = AF_INET;
    int error = getaddrinfo(url->host, url->port, &hints, &addresses);
    if (error) {
        fail(remote, "cannot find the host", gai_strerror(error));
        return;
    }
    for (const struct addrinfo *at = addresses; at && remote->socket < 0;
         at = remote->is_probe ? NULL : at->ai_next)
        error = try_address(remote, at->ai_addr, at->ai_addrlen);
    freeaddrinfo(addresses);
    if (remote->socket < 0)
        fail(remote, "cannot connect", explain(remote, error));
}

static void send_all(struct remote *remote, struct buffer *bytes)
{
    for (size_t at = 0; at < bytes->length && !remote_has_failed(remote);) {
        ssize_t sent = send(remote->socket, bytes->data + at, bytes->length - at, MSG_NOSIGNAL);
        /* The server has hung up. An alert or an error that says why may be waiting to be read. */
        if (sent < 0 && (errno == EPIPE || errno == ECONNRESET))
            break;
        if (sent < 0)
            fail(remote, "cannot send", explain(remote, errno));
        at += (size_t)MAX(sent, 0);
    }
    bytes->length = 0;
}

static void receive(struct remote *remote)
{
    char bytes[16 << 10];
    int64_t begun = clock_read(CLOCK_MONOTONIC);
    ssize_t length = read(remote->socket, bytes, sizeof bytes);
    bool has_timed_out = length < 0 && errno == EAGAIN;
    const char *cause = length < 0 ? explain(remote, errno) : "it has closed the connection";
    remote->waited_ns += clock_read(CLOCK_MONOTONIC) - begun;
    if (length <= 0) {
        fail(remote, "the server does not answer", cause);
        /* A port with TLS hangs up on plain text, and one without it waits for more. */
        if (!remote->has_answered && (remote->context || !has_timed_out))
            buffer_printf(&remote->failure, remote->context ? " (does that port have TLS?)"
                                                            : " (does it need rediss://?)");
    } else if (!remote->context) {
        answer_reader_feed(remote->reader, bytes, (size_t)length);
    } else {
        struct tls_channel *channel = &remote->channel;
        tls_receive(channel, (struct slice){bytes, (size_t)length});
        answer_reader_feed(remote->reader, channel->received.data, channel->received.length);
        channel->received.length = 0;
        if (channel->state == TLS_FAILED)
            fail(remote, "TLS has failed", channel->problem);
        send_all(remote, &channel->to_send);
    }
}

static void run_handshake(struct remote *remote, const struct url *url)
{
    tls_start(&remote->channel, remote->context, remote->is_probe ? NULL : url->host);
    if (!remote->is_probe)
        tls_require_name(&remote->channel, url->host);
    tls_receive(&remote->channel, slice_of(""));
    send_all(remote, &remote->channel.to_send);
    while (remote->channel.state == TLS_HANDSHAKING && !remote_has_failed(remote))
        receive(remote);
}

/* Sends AUTH. The server's error is not shown, because an "unknown command" error would quote the
 * password. */
static void log_in(struct remote *remote, const struct url *url)
{
    const struct slice words[] = {
        {url->user.data, url->user.length},
        {url->password.data ? url->password.data : "", url->password.length}};
    struct answer *answer = url->user.length > 0 ? remote_ask(remote, "AUTH % %", words)
                                                 : remote_ask(remote, "AUTH %", words + 1);
    if (answer_error(answer))
        fail(remote, "cannot log in", "the server has refused the user or the password");
    answer_free(answer);
}

void remote_open(struct remote *remote, const struct url *url, const struct config *config,
                 enum remote_manner manner)
{
    *remote = (struct remote){.socket = -1,
                              .is_probe = manner == REMOTE_PROBE,
                              .is_patient = manner == REMOTE_PACED,
                              .reader = answer_reader_new()};
    enum tls_role role = remote->is_probe ? TLS_PROBE : TLS_CLIENT;
    if (url->has_tls && !(remote->context = tls_context_new(config, role, &remote->failure)))
        return;
    if (url->socket_path)
        connect_to_path(remote, url->socket_path);
    else
        connect_to_host(remote, url);
    if (remote->context && !remote_has_failed(remote))
        run_handshake(remote, url);
    if (url->user.length > 0 || url->password.length > 0)
        log_in(remote, url);
}

void remote_close(struct remote *remote)
{
    if (remote->socket >= 0)
        close(remote->socket);
    tls_free(&remote->channel);
    tls_context_free(remote->context);
    answer_reader_free(remote->reader);
    buffer_free(&remote->requests.bytes);
    buffer_free(&remote->failure);
}

void remote_queue(struct remote *remote, const char *form, const struct slice *slices)
{
    size_t start = remote->requests.bytes.length, count = 0;
    for (const char *at = form; *at; count++) {
        struct slice word = {at, strcspn(at, " ")};
        at += word.length + (at[word.length] == ' ');
        word = slice_is(word, "%") ? *slices++ : word;
        /* NOLINTNEXTLINE(clang-analyzer-core.CallAndMessage): there is a slice for each "%" */
        reply_bulk(&remote->requests, word.data, word.length);
    }
    reply_wrap_array(&remote->requests, start, count);
}

static void send_requests(struct remote *remote)
{
    struct buffer *bytes = &remote->requests.bytes;
    int64_t waited_ns = remote->waited_ns;
    if (remote->round_trip_ns == 0 || waited_ns < remote->round_trip_ns)
        remote->round_trip_ns = waited_ns;
    int64_t sleep_ns = MIN((waited_ns - remote->round_trip_ns) * SLEEP_PER_WAIT, MOST_SLEEP_NS);
    if (remote->between_batches)
        remote->between_batches(remote->owner);
    if (!remote->is_probe)
        nanosleep(&(struct timespec){sleep_ns / NS_PER_SECOND, sleep_ns % NS_PER_SECOND}, NULL);
    if (remote->context && !tls_can_send(&remote->channel))
        fail(remote, "cannot send", "TLS has ended");
    else if (remote->context)
        tls_send(&remote->channel, (struct slice){bytes->data, bytes->length});
    /* Count the time in send() as waiting, since the server may do all its work before send()
     * returns. */
    int64_t begun = clock_read(CLOCK_MONOTONIC);
    send_all(remote, remote->context ? &remote->channel.to_send : bytes);
    remote->waited_ns = clock_read(CLOCK_MONOTONIC) - begun;
    bytes->length = 0;
}

struct answer *remote_take(struct remote *remote)
{
    if (remote->requests.bytes.length > 0 && !remote_has_failed(remote))
        send_requests(remote);
    struct answer *answer = NULL;
    while (!answer && !remote_has_failed(remote)) {
        if (!answer_reader_next(remote->reader, &answer))
            fail(remote, "the server does not speak Redis's protocol", "is it the right port?");
        else if (!answer)
            receive(remote);
    }
    remote->has_answered |= answer != NULL;
    if (answer_error(answer) && !*remote->refusal)
        snprintf(remote->refusal, sizeof remote->refusal, "%s", answer_error(answer));
    return answer;
}

struct answer *remote_ask(struct remote *remote, const char *form, const struct slice *slices)
{
    remote_queue(remote, form, slices);
    return remote_take(remote);
}
