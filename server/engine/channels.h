/* Pub/Sub: which sessions subscribe to which channels and patterns, and the delivery of messages.
 * Publishing never waits for a slow subscriber. Limiting a subscriber's unsent output is the job of
 * the session's owner. */
#ifndef SERVER_ENGINE_CHANNELS_H
#define SERVER_ENGINE_CHANNELS_H

#include "core/base/chain.h"
#include "core/containers/table.h"
#include "server/engine/session.h"

enum topic_kind { TOPIC_CHANNEL, TOPIC_PATTERN, TOPIC_KINDS };

/* A channel or a pattern that has subscribers. */
struct topic {
    struct entry *entry; /* The table entry that holds the name. Its box points to this topic. */
    struct chain subscriptions;
    size_t count; /* The number of subscriptions. */
    struct chain_link link;
};

/* All topics of an engine. A zeroed struct has none. */
struct channels {
    struct table by_name[TOPIC_KINDS];
    struct chain in_order[TOPIC_KINDS]; /* Topics, oldest first. */
    struct buffer message;              /* Scratch space for the message being published. */
};

/* Frees the tables. All subscriptions must have ended. */
void channels_free(struct channels *channels);
/* Returns the topic with this name, or NULL if it has no subscribers. */
struct topic *channels_find(const struct channels *channels, enum topic_kind kind,
                            struct slice name);

/* Subscribing twice, or unsubscribing without a subscription, does nothing. */
void channels_subscribe(struct session *session, enum topic_kind kind, struct slice name);
void channels_unsubscribe(struct session *session, enum topic_kind kind, struct slice name);
void channels_leave_all(struct session *session);

size_t channels_count(const struct session *session, enum topic_kind kind);
/* Returns whether `holds` returns true for every subscription of the session. */
bool channels_all(const struct session *session,
                  bool (*holds)(struct slice name, enum topic_kind kind, const void *context),
                  const void *context);
/* Returns the name of the session's oldest subscription of this kind, which must exist. The slice
 * is valid until that subscription ends. */
struct slice channels_oldest(const struct session *session, enum topic_kind kind);

/* Sends a message to the subscribers of the channel and of every pattern that matches it. Returns
 * the number of matching subscriptions. */
size_t channels_publish(struct channels *channels, struct slice channel, struct slice text);

#endif
