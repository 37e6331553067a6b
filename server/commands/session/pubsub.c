/* Pub/Sub commands: subscribing, publishing, and inspecting subscriptions. */
#include "core/base/glob.h"
#include "server/engine/call.h"
#include "server/engine/greeting.h"

/* Starts the confirmation of a subscription change with the command's name and the channel or
 * pattern, which is null if `name` is NULL. The caller completes it with
 * reply_subscription_count(). */
static void begin_confirmation(struct call *call, const struct slice *name)
{
    reply_push(call->out, 3);
    reply_string(call->out, call->command->row->name);
    if (name)
        call_reply_slice(call, *name);
    else
        reply_null(call->out);
}

static void reply_subscription_count(struct call *call)
{
    reply_count(call->out, channels_count(call->session, TOPIC_CHANNEL) +
                               channels_count(call->session, TOPIC_PATTERN));
}

/* Applies `change`, which subscribes or unsubscribes, and confirms it to the client. */
static void change_and_confirm(struct call *call, enum topic_kind kind,
                               void (*change)(struct session *, enum topic_kind, struct slice),
                               struct slice name)
{
    begin_confirmation(call, &name);
    change(call->session, kind, name);
    reply_subscription_count(call);
}

static void subscribe(struct call *call, enum topic_kind kind)
{
    for (size_t at = 1; at < call->argc; at++)
        change_and_confirm(call, kind, channels_subscribe, call_arg(call, at));
}

static void unsubscribe(struct call *call, enum topic_kind kind)
{
    if (call->argc == 1 && channels_count(call->session, kind) == 0) {
        begin_confirmation(call, NULL);
        reply_subscription_count(call);
    }
    while (call->argc == 1 && channels_count(call->session, kind) > 0)
        change_and_confirm(call, kind, channels_unsubscribe, channels_oldest(call->session, kind));
    for (size_t at = 1; at < call->argc; at++)
        change_and_confirm(call, kind, channels_unsubscribe, call_arg(call, at));
}

static void cmd_subscribe(struct call *call)
{
    subscribe(call, TOPIC_CHANNEL);
}

static void cmd_psubscribe(struct call *call)
{
    subscribe(call, TOPIC_PATTERN);
}

static void cmd_unsubscribe(struct call *call)
{
    unsubscribe(call, TOPIC_CHANNEL);
}

static void cmd_punsubscribe(struct call *call)
{
    unsubscribe(call, TOPIC_PATTERN);
}

static void cmd_publish(struct call *call)
{
    struct engine *engine = call->engine;
    bool is_greeting = call_is_greeting(call);
    if (!is_greeting || !pause_is_for_a_switch(&engine->pause))
        journal_message(&engine->journal, call_arg(call, 1), call_arg(call, 2));
    reply_count(call->out,
                channels_publish(&engine->channels, call_arg(call, 1), call_arg(call, 2)));
    if (is_greeting)
        engine->host->greeted(engine, call_arg(call, 2));
}

static void cmd_pubsub_channels(struct call *call)
{
    if (call->argc > 3) {
        call_fail_subcommand(call);
        return;
    }
    size_t start = call->out->bytes.length, count = 0;
    CHAIN_EACH (topic, &call->engine->channels.in_order[TOPIC_CHANNEL], const struct topic, link) {
        if (call->argc == 2 || glob_match(call_arg(call, 2), entry_name(topic->entry))) {
            call_reply_slice(call, entry_name(topic->entry));
            count++;
        }
    }
    reply_wrap_array(call->out, start, count);
}

static void cmd_pubsub_numsub(struct call *call)
{
    reply_array(call->out, 2 * (call->argc - 2));
    for (size_t at = 2; at < call->argc; at++) {
        const struct topic *topic =
            channels_find(&call->engine->channels, TOPIC_CHANNEL, call_arg(call, at));
        call_reply_slice(call, call_arg(call, at));
        reply_count(call->out, topic ? topic->count : 0);
    }
}

static void cmd_pubsub_numpat(struct call *call)
{
    reply_count(call->out, call->engine->channels.by_name[TOPIC_PATTERN].count);
}

#define SUBSCRIPTION (CMD_PUBSUB | CMD_SUBSCRIBED | CMD_NO_SCRIPT)

/* clang-format off */
const struct command_family pubsub_commands = {"pubsub", (const struct command_row[]){
    {"subscribe", cmd_subscribe, -2, SUBSCRIPTION, {.layout = KEYS_CHANNELS}, "channel...",
     "O(m)", "Subscribe to channels"},
    {"psubscribe", cmd_psubscribe, -2, SUBSCRIPTION, {.layout = KEYS_CHANNEL_PATTERNS},
     "pattern...", "O(m)", "Subscribe to all channels whose names match a pattern"},
    {"unsubscribe", cmd_unsubscribe, -1, SUBSCRIPTION, NO_KEYS, "[channel]...",
     "O(m)", "Unsubscribe from the given channels, or from all channels"},
    {"punsubscribe", cmd_punsubscribe, -1, SUBSCRIPTION, NO_KEYS, "[pattern]...",
     "O(m)", "Unsubscribe from the given patterns, or from all patterns"},
    {"publish", cmd_publish, 3, CMD_PUBSUB | CMD_FAST | CMD_MAY_REPLICATE | CMD_REPLAYED,
     {.layout = KEYS_ONE_CHANNEL}, "channel message",
     "O(receivers + patterns)", "Send a message to a channel's current subscribers"},
    {"pubsub", NULL, -2, 0, NO_KEYS, "", "", "Inspect channels and subscriptions"},
    {"pubsub|channels", cmd_pubsub_channels, -2, CMD_PUBSUB, NO_KEYS, "[pattern]",
     "O(channels)", "Return the channels that have subscribers"},
    {"pubsub|numsub", cmd_pubsub_numsub, -2, CMD_PUBSUB, NO_KEYS, "[channel]...",
     "O(m)", "Return the number of subscribers of each channel"},
    {"pubsub|numpat", cmd_pubsub_numpat, 2, CMD_PUBSUB, NO_KEYS, "",
     "O(1)", "Return the number of patterns that have subscribers"},
    HELP_ROW("pubsub"),
    {0},
}};
/* clang-format on */
