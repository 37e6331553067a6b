#include "server/engine/channels.h"

#include "core/base/glob.h"
#include "core/base/hash.h"
#include "core/base/mem.h"
#include "server/engine/engine.h"
#include "server/engine/transaction.h"

struct subscription {
    struct session *session;
    struct topic *topic;
    struct chain_link topic_link, session_link;
};

/* The subscriptions of one session. This exists only while the session has at least one. The keys
 * of `by_topic` are the addresses of topics. */
struct subscriptions {
    struct table by_topic;
    struct chain in_order[TOPIC_KINDS];
    size_t counts[TOPIC_KINDS];
};

static void release_empty(struct table *table)
{
    table_release(table, &(size_t){SIZE_MAX}, NULL, NULL);
}

void channels_free(struct channels *channels)
{
    release_empty(&channels->by_name[TOPIC_CHANNEL]);
    release_empty(&channels->by_name[TOPIC_PATTERN]);
    buffer_free(&channels->message);
}

static struct entry *add_box(struct table *table, struct slice name, void *box)
{
    return *table_add(table, entry_new_boxed(name, ENTRY_STRING, box), hash_of(name));
}

static void free_box(struct table *table, struct slice name)
{
    table_free_boxed(table_take_named(table, name), NULL);
}

/* Returns the bytes of the pointer *topic, for use as a key in `by_topic`. */
static struct slice address_of(struct topic *const *topic)
{
    return (struct slice){(const char *)topic, sizeof *topic};
}

struct topic *channels_find(const struct channels *channels, enum topic_kind kind,
                            struct slice name)
{
    return table_find_box(&channels->by_name[kind], name);
}

void channels_subscribe(struct session *session, enum topic_kind kind, struct slice name)
{
    struct channels *channels = &session->engine->channels;
    MEM_UNCOUNTED_IN_SCOPE();
    struct topic *topic = channels_find(channels, kind, name);
    if (!topic) {
        topic = mem_alloc_zeroed(sizeof *topic);
        topic->entry = add_box(&channels->by_name[kind], name, topic);
        chain_append(&channels->in_order[kind], &topic->link);
    }
    if (!session->subscriptions)
        session->subscriptions = mem_alloc_zeroed(sizeof *session->subscriptions);
    struct subscriptions *own = session->subscriptions;
    if (!table_find_box(&own->by_topic, address_of(&topic))) {
        struct subscription *subscription = mem_alloc(sizeof *subscription);
        *subscription = (struct subscription){session, topic};
        add_box(&own->by_topic, address_of(&topic), subscription);
        chain_append(&topic->subscriptions, &subscription->topic_link);
        chain_append(&own->in_order[kind], &subscription->session_link);
        topic->count++;
        own->counts[kind]++;
    }
}

void channels_unsubscribe(struct session *session, enum topic_kind kind, struct slice name)
{
    struct channels *channels = &session->engine->channels;
    struct subscriptions *own = session->subscriptions;
    struct topic *topic = channels_find(channels, kind, name);
    struct subscription *subscription =
        own && topic ? table_find_box(&own->by_topic, address_of(&topic)) : NULL;
    if (!subscription)
        return;
    chain_remove(&topic->subscriptions, &subscription->topic_link);
    chain_remove(&own->in_order[kind], &subscription->session_link);
    own->counts[kind]--;
    free_box(&own->by_topic, address_of(&topic));
    if (--topic->count == 0) {
        chain_remove(&channels->in_order[kind], &topic->link);
        free_box(&channels->by_name[kind], name);
    }
    if (own->by_topic.count == 0) {
        release_empty(&own->by_topic);
        mem_free(own);
        session->subscriptions = NULL;
    }
}

void channels_leave_all(struct session *session)
{
    for (enum topic_kind kind = 0; kind < TOPIC_KINDS; kind++)
        while (channels_count(session, kind) > 0)
            channels_unsubscribe(session, kind, channels_oldest(session, kind));
}

size_t channels_count(const struct session *session, enum topic_kind kind)
{
    return session->subscriptions ? session->subscriptions->counts[kind] : 0;
}

bool channels_all(const struct session *session,
                  bool (*holds)(struct slice name, enum topic_kind kind, const void *context),
                  const void *context)
{
    for (enum topic_kind kind = 0; session->subscriptions && kind < TOPIC_KINDS; kind++)
        CHAIN_EACH (subscription, &session->subscriptions->in_order[kind], struct subscription,
                    session_link)
            if (!holds(entry_name(subscription->topic->entry), kind, context))
                return false;
    return true;
}

struct slice channels_oldest(const struct session *session, enum topic_kind kind)
{
    const struct chain_link *first = session->subscriptions->in_order[kind].first;
    return entry_name(CONTAINER_OF(first, struct subscription, session_link)->topic->entry);
}

/* Sends `message` to the topic's subscribers, and returns their number. A RESP2 array and a RESP3
 * push differ only in the first byte, which is overwritten for each subscriber. */
static size_t deliver(const struct topic *topic, struct buffer *message)
{
    CHAIN_EACH (subscription, &topic->subscriptions, const struct subscription, topic_link) {
        struct session *session = subscription->session;
        if (!session_admit_output(session, message->length))
            continue;
        message->data[0] = session->out.resp3 ? '>' : '*';
        bool in_exec = session->transaction && session->transaction->running;
        buffer_append(in_exec ? &session->transaction->messages : &session->out.bytes,
                      message->data, message->length);
        session_await_aof(session, CMD_WRITE);
        session->owner->wake(session);
    }
    return topic->count;
}

static size_t publish_to(struct channels *channels, const struct topic *topic, enum topic_kind kind,
                         struct slice channel, struct slice text)
{
    struct reply out = {channels->message};
    struct slice pattern = entry_name(topic->entry);
    out.bytes.length = 0;
    reply_array(&out, kind == TOPIC_PATTERN ? 4 : 3);
    reply_string(&out, kind == TOPIC_PATTERN ? "pmessage" : "message");
    if (kind == TOPIC_PATTERN)
        reply_bulk(&out, pattern.data, pattern.length);
    reply_bulk(&out, channel.data, channel.length);
    reply_bulk(&out, text.data, text.length);
    channels->message = out.bytes;
    return deliver(topic, &channels->message);
}

size_t channels_publish(struct channels *channels, struct slice channel, struct slice text)
{
    const struct topic *exact = channels_find(channels, TOPIC_CHANNEL, channel);
    size_t count = exact ? publish_to(channels, exact, TOPIC_CHANNEL, channel, text) : 0;
    CHAIN_EACH (pattern, &channels->in_order[TOPIC_PATTERN], const struct topic, link)
        if (glob_match(entry_name(pattern->entry), channel))
            count += publish_to(channels, pattern, TOPIC_PATTERN, channel, text);
    buffer_clear(&channels->message, BUFFER_KEPT_FOR_COMMAND);
    return count;
}
