/* The LATENCY command: latency spikes by event, and histograms of command durations. */
#include "core/base/histogram.h"
#include "server/engine/call.h"

/* Returns the event that argument `index` names, or LATENCY_EVENTS if there is no such event. */
static enum latency_event event_at(const struct call *call, size_t index)
{
    enum latency_event event = 0;
    while (event < LATENCY_EVENTS &&
           !slice_equal(call_arg(call, index), slice_of(latency_event_name(event))))
        event++;
    return event;
}

static const struct latency_history *history_of(const struct call *call, enum latency_event event)
{
    return event < LATENCY_EVENTS ? call->engine->latency.histories[event] : NULL;
}

static void cmd_latency_latest(struct call *call)
{
    size_t count = 0;
    for (enum latency_event event = 0; event < LATENCY_EVENTS; event++) {
        const struct latency_history *history = history_of(call, event);
        if (!history)
            continue;
        reply_array(call->out, 4);
        reply_string(call->out, latency_event_name(event));
        reply_integer(call->out, history->samples[history->count - 1].second);
        reply_integer(call->out, history->samples[history->count - 1].milliseconds);
        reply_integer(call->out, history->longest);
        count++;
    }
    reply_wrap_array(call->out, call->reply_start, count);
}

static void cmd_latency_history(struct call *call)
{
    const struct latency_history *history = history_of(call, event_at(call, 2));
    reply_array(call->out, history ? history->count : 0);
    for (size_t i = 0; history && i < history->count; i++) {
        reply_array(call->out, 2);
        reply_integer(call->out, history->samples[i].second);
        reply_integer(call->out, history->samples[i].milliseconds);
    }
}

static void cmd_latency_reset(struct call *call)
{
    size_t count = 0;
    for (enum latency_event event = 0; event < LATENCY_EVENTS; event++) {
        bool is_named = call->argc == 2;
        for (size_t at = 2; at < call->argc; at++)
            is_named |= event_at(call, at) == event;
        if (is_named && history_of(call, event)) {
            latency_forget(&call->engine->latency, event);
            count++;
        }
    }
    reply_count(call->out, count);
}

/* Replies with a cumulative histogram. The bucket limits start at 1,024 ns and double. Each label
 * is 1/128 above its limit, as in Redis, so that existing dashboards keep the same series. */
static void reply_histogram(struct reply *out, const struct histogram *durations)
{
    uint64_t total = histogram_total(durations), shown = 0;
    reply_map(out, 2);
    reply_string(out, "calls");
    reply_count(out, total);
    reply_string(out, "histogram_usec");
    size_t start = out->bytes.length, pairs = 0;
    for (uint64_t limit = 1024; shown < total; limit *= 2) {
        uint64_t below = histogram_count_below(durations, limit);
        if (below == shown)
            continue;
        reply_count(out, (limit + limit / 128) / NS_PER_US);
        reply_count(out, shown = below);
        pairs++;
    }
    reply_wrap_map(out, start, pairs);
}

/* Returns whether the arguments name the command or its parent. No arguments select every
 * command. */
static bool is_requested(const struct call *call, const struct command *command)
{
    for (size_t at = 2; at < call->argc; at++)
        if (call_arg_is(call, at, command->row->name) ||
            slice_equal_any_case(call_arg(call, at), command_own_word(command)))
            return true;
    return call->argc == 2;
}

static void cmd_latency_histogram(struct call *call)
{
    const struct command_table *table = &call->engine->commands;
    size_t count = 0;
    for (size_t i = 0; i < table->count; i++) {
        const struct command *command = &table->commands[i];
        if (command->stats.durations && is_requested(call, command)) {
            reply_string(call->out, command->row->name);
            reply_histogram(call->out, command->stats.durations);
            count++;
        }
    }
    reply_wrap_map(call->out, call->reply_start, count);
}

/* clang-format off */
const struct command_family latency_commands = {"server", (const struct command_row[]){
    {"latency", NULL, -2, 0, NO_KEYS, "", "", "Inspect latency spikes and command durations"},
    {"latency|latest", cmd_latency_latest, 2, CMD_ADMIN | CMD_NO_SCRIPT, NO_KEYS, "",
     "O(1)", "Return each event's latest spike (time and milliseconds) and its longest"},
    {"latency|history", cmd_latency_history, 3, CMD_ADMIN | CMD_NO_SCRIPT, NO_KEYS, "event",
     "O(1)", "Return up to 160 recent latency spikes of an event"},
    {"latency|reset", cmd_latency_reset, -2, CMD_ADMIN | CMD_NO_SCRIPT, NO_KEYS, "[event]...",
     "O(m)", "Clear the recorded spikes of the given events, or of all events"},
    {"latency|histogram", cmd_latency_histogram, -2, CMD_ADMIN | CMD_NO_SCRIPT, NO_KEYS,
     "[command]...",
     "O(commands)", "Return how many calls of each command took up to 1, 2, 4... microseconds"},
    HELP_ROW("latency"),
    {0},
}};
/* clang-format on */
