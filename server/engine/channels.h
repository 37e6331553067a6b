/* Who listens to which channels and patterns, and getting messages to them.
 * A subscriber that does not keep up is its owner's concern: it holds up nobody here. */
#ifndef SERVER_ENGINE_CHANNELS_H
#define SERVER_ENGINE_CHANNELS_H

#include "core/base/chain.h"
#include "core/containers/table.h"
#include "server/engine/session.h"

enum topic_kind { TOPIC_CHANNEL, TOPIC_PATTERN, TOPIC_KINDS };

/* A channel or a pattern that has subscribers. */
struct topic {
    struct entry *entry; /* Holds the name, and boxes this. */
    struct chain subscriptions;
    size_t count;
    struct chain_link link;
};

/* All zeroes is none. */
struct channels {
    struct table by_name[TOPIC_KINDS];
    struct chain in_order[TOPIC_KINDS];
    struct buffer message;
};

/* No session may be subscribed any more. */
void channels_free(struct channels *channels);
/* NULL if it has no subscribers. */
struct topic *channels_find(const struct channels *channels, enum topic_kind kind,
                            struct slice name);

/* Both do nothing if the session already is as asked. */
void channels_subscribe(struct session *session, enum topic_kind kind, struct slice name);
void channels_unsubscribe(struct session *session, enum topic_kind kind, struct slice name);
void channels_leave_all(struct session *session);

size_t channels_count(const struct session *session, enum topic_kind kind);
/* Whether that holds for all its subscriptions. */
bool channels_all(const struct session *session,
                  bool (*holds)(struct slice name, enum topic_kind kind, const void *context),
                  const void *context);
/* The name of its oldest subscription, which must exist. Good until that ends. */
struct slice channels_oldest(const struct session *session, enum topic_kind kind);

/* Gives the number of messages that it made. */
size_t channels_publish(struct channels *channels, struct slice channel, struct slice text);

#endif
