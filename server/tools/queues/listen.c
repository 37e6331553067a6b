#include "server/tools/queues/listen.h"

#include "core/base/number.h"
#include "server/system/clock.h"
#include "server/system/log.h"
#include "server/tools/queues/metrics.h"
#include "server/tools/queues/queues.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/http.h>
#include <event2/listener.h>
#include <stdlib.h>
#include <unistd.h>

enum { LARGEST_REQUEST = 16 << 10, IDLE_SECONDS = 10 };

struct exporter {
    struct tracker tracker;
    struct event_base *loop;
    struct event *alarm;
    struct evconnlistener *listener;
    struct evbuffer *page; /* Replies refer to it, so a slow reader costs no copy. */
    int64_t fresh_until_ms;
    struct buffer logged; /* The last problem that was logged. */
};

static void log_change(struct exporter *exporter)
{
    const struct buffer *problem = &exporter->tracker.problem;
    struct buffer *logged = &exporter->logged;
    if (problem->length == logged->length &&
        (problem->length == 0 || memcmp(problem->data, logged->data, problem->length) == 0))
        return;
    logged->length = 0;
    buffer_append(logged, problem->data, problem->length);
    const struct url *url = &exporter->tracker.target->url;
    log_write(problem->length > 0 ? LOG_WARNING : LOG_NOTICE, "%s port %s: %s", url->host,
              url->port, problem->length > 0 ? problem->data : "the metrics are complete again");
}

/* A page that took N ms to make is reused for N ms. So scrapes that have piled up behind a slow
 * server share one, instead of each waiting its turn. */
static void renew_page(struct exporter *exporter)
{
    int64_t begun_ms = clock_steady_ms();
    if (begun_ms < exporter->fresh_until_ms)
        return;
    tracker_refresh(&exporter->tracker);
    log_change(exporter);
    struct buffer text = {0};
    metrics_write(&text, &exporter->tracker);
    if (exporter->page)
        evbuffer_free(exporter->page);
    exporter->page = buffer_check_allocation(evbuffer_new());
    evbuffer_add(exporter->page, text.data, text.length);
    buffer_free(&text);
    exporter->fresh_until_ms = 2 * clock_steady_ms() - begun_ms;
}

static void answer_scrape(struct evhttp_request *request, void *context)
{
    struct exporter *exporter = context;
    renew_page(exporter);
    evhttp_add_header(evhttp_request_get_output_headers(request), "Content-Type",
                      "text/plain; version=0.0.4; charset=utf-8");
    evbuffer_add_buffer_reference(evhttp_request_get_output_buffer(request), exporter->page);
    evhttp_send_reply(request, HTTP_OK, "OK", NULL);
}

static void answer_other(struct evhttp_request *request, void *context)
{
    (void)context;
    evhttp_send_error(request, HTTP_NOTFOUND, "The metrics are at /metrics");
}

/* Limits the unread input of a client that pipelines requests and reads no replies. */
static struct bufferevent *new_connection(struct event_base *loop, void *context)
{
    (void)context;
    struct bufferevent *connection =
        buffer_check_allocation(bufferevent_socket_new(loop, -1, BEV_OPT_CLOSE_ON_FREE));
    bufferevent_setwatermark(connection, EV_READ, 0, 2 * LARGEST_REQUEST);
    return connection;
}

/* Without free descriptors, accept() would fail again at once. attend() resumes it. */
static void pause_accepting(struct evconnlistener *listener, void *context)
{
    (void)context;
    evconnlistener_disable(listener);
}

static void end_wait(evutil_socket_t none, short what, void *loop)
{
    (void)none, (void)what;
    event_base_loopbreak(loop);
}

static void attend(void *view, int64_t wait_ms)
{
    struct exporter *exporter = view;
    evconnlistener_enable(exporter->listener);
    /* Even a search gives the loop a millisecond, since a scrape takes several of its rounds. */
    int64_t ms = MIN(MAX(wait_ms, 1), 500);
    evtimer_add(exporter->alarm, (&(struct timeval){0, ms * 1000}));
    event_base_dispatch(exporter->loop);
}

/* Parses PORT, :PORT, HOST:PORT or [HOST]:PORT. */
static bool parse_address(const char *address, struct buffer *host, int64_t *port)
{
    const char *colon = strrchr(address, ':');
    struct slice name =
        colon ? (struct slice){address, (size_t)(colon - address)} : slice_of("127.0.0.1");
    if (slice_take_prefix(&name, "[") && !name_take_suffix(&name, "]"))
        return false;
    name = name.length > 0 ? name : slice_of("0.0.0.0");
    buffer_printf(host, "%.*s", (int)name.length, name.data);
    return number_parse_integer(slice_of(colon ? colon + 1 : address), port) && *port > 0 &&
           *port <= UINT16_MAX;
}

static bool listen_on(struct exporter *exporter, struct evhttp *http, const char *address)
{
    struct buffer host = {0};
    int64_t port;
    if (!parse_address(address, &host, &port))
        return log_fatal("--listen takes PORT or HOST:PORT, such as 127.0.0.1:9736");
    errno = 0;
    struct evhttp_bound_socket *bound =
        evhttp_bind_socket_with_handle(http, host.data, (uint16_t)port);
    if (!bound)
        return log_fatal("cannot listen on %s: %s", address,
                         errno ? strerror(errno) : "no such host");
    exporter->listener = evhttp_bound_socket_get_listener(bound);
    evconnlistener_set_error_cb(exporter->listener, pause_accepting);
    log_write(LOG_NOTICE, "Serving metrics on %s port %d", host.data, (int)port);
    buffer_free(&host);
    return true;
}

void serve_metrics(const struct target *target, const char *address)
{
    struct exporter exporter = {.tracker = {target, attend, &exporter},
                                .loop = buffer_check_allocation(event_base_new())};
    exporter.alarm = buffer_check_allocation(evtimer_new(exporter.loop, end_wait, exporter.loop));
    struct evhttp *http = buffer_check_allocation(evhttp_new(exporter.loop));
    evhttp_set_allowed_methods(http, EVHTTP_REQ_GET);
    evhttp_set_max_headers_size(http, LARGEST_REQUEST);
    evhttp_set_max_body_size(http, 0);
    evhttp_set_timeout(http, IDLE_SECONDS);
    evhttp_set_bevcb(http, new_connection, NULL);
    evhttp_set_cb(http, "/metrics", answer_scrape, &exporter);
    evhttp_set_gencb(http, answer_other, NULL);
    if (!listen_on(&exporter, http, address))
        _exit(QUEUES_FAILED);
    renew_page(&exporter); /* Logs a wrong address or password before the first scrape. */
    tracker_run(&exporter.tracker);
}
