#include "server/engine/observation/monitor.h"

#include "core/base/mem.h"
#include "server/engine/call.h"

#include <inttypes.h>

enum { MOST_UNSENT = 64 << 20 };

void monitor_add(struct session *session)
{
    struct monitors *monitors = &session->engine->monitors;
    if (session->monitoring)
        return;
    session->monitoring = true;
    MEM_UNCOUNTED_IN_SCOPE();
    monitors->sessions = mem_resize(monitors->sessions, (monitors->count + 1) * sizeof(void *));
    monitors->sessions[monitors->count++] = session;
}

void monitor_remove(struct session *session)
{
    struct monitors *monitors = &session->engine->monitors;
    if (!session->monitoring)
        return;
    session->monitoring = false;
    size_t at = 0;
    while (monitors->sessions[at] != session)
        at++;
    monitors->sessions[at] = monitors->sessions[--monitors->count];
}

static void describe(struct buffer *line, const struct call *call, const struct request *request,
                     int64_t started_ns)
{
    char address[SESSION_ADDRESS_SIZE];
    buffer_printf(line, "+%" PRId64 ".%06" PRId64 " [%d %s]", started_ns / NS_PER_SECOND,
                  started_ns % NS_PER_SECOND / NS_PER_US, call->session->db->index,
                  call->session->owner->address(call->session, address));
    for (size_t i = 0; i < call->argc; i++) {
        bool hidden = command_hides(call->command, request, i);
        struct slice arg = hidden ? slice_of("(redacted)") : call_arg(call, i);
        buffer_append(line, " ", 1);
        buffer_append_quoted(line, arg.data, arg.length);
    }
    buffer_append(line, "\r\n", 2);
}

void monitor_feed(const struct call *call, const struct request *request, int64_t started_ns)
{
    struct monitors *monitors = &call->engine->monitors;
    struct buffer line = {0};
    describe(&line, call, request, started_ns);
    for (size_t at = monitors->count; at-- > 0;) {
        struct session *monitor = monitors->sessions[at];
        /* Skip a monitor's own command in a transaction: the line would land inside EXEC's
         * reply. */
        if (monitor == call->session ? call->in_transaction : monitor->finished)
            continue;
        if (monitor != call->session && monitor->owner->unsent(monitor) > MOST_UNSENT) {
            call->engine->host->log(LOG_WARNING,
                                    "Closing client %" PRIu64 ": it does not keep up with MONITOR",
                                    monitor->id);
            monitor->owner->close(monitor);
            continue;
        }
        if (!session_admit_output(monitor, line.length))
            continue;
        buffer_append(&monitor->out.bytes, line.data, line.length);
        session_await_aof(monitor, CMD_SHOWS_WRITES);
        monitor->owner->wake(monitor);
    }
    buffer_free(&line);
}
