/* A replica's side of the protocol, from bytes to bytes: the handshake, taking a full copy, and
 * running the stream. link.h gives it a socket and a file. All that it is given is untrusted. */
#ifndef SERVER_REPLICATION_FOLLOWER_H
#define SERVER_REPLICATION_FOLLOWER_H

#include "server/config/config.h"
#include "server/engine/call.h"
#include "server/replication/history.h"

enum follower_state {
    FOLLOWER_IDLE,
    FOLLOWER_PINGING,
    FOLLOWER_LOGGING_IN,
    FOLLOWER_INTRODUCING,
    FOLLOWER_ASKING,
    FOLLOWER_AWAITING_COPY,
    FOLLOWER_COPYING,
    FOLLOWER_HAS_COPY, /* For the owner to load, and then to call follower_adopt_copy(). */
    FOLLOWER_FOLLOWING,
    FOLLOWER_BROKEN, /* This link is of no more use. */
    FOLLOWER_HALTED, /* Nor would another be: it has met a command that it cannot repeat. */
};

/* In a FAILOVER, the follower's PSYNC also asks the other server to become the primary. */
enum handover {
    HANDOVER_NONE,
    HANDOVER_WANTED,
    HANDOVER_ASKED,
    HANDOVER_ASKED_AGAIN, /* The link broke before the answer came. */
    HANDOVER_ACCEPTED,
    HANDOVER_REFUSED,
};

struct follower {
    /* For the owner to set, before follower_init(). */
    const struct config *config;
    struct history *history;
    int (*take_copy)(struct follower *follower, struct slice bytes); /* Gives 0 or an errno. */

    enum follower_state state;
    enum handover handover;      /* The owner sets HANDOVER_WANTED and HANDOVER_NONE. */
    struct buffer input, output; /* For the owner to append to, and to empty. */
    struct buffer acks;          /* Output that must wait until the log has stored what has run. */
    struct buffer problem;       /* Why it last broke or halted. */
    bool met_bad_block;          /* It has halted for a spilled block that cannot be read. */
    bool met_damage; /* It has broken at bytes that are no command. For the owner to reset. */
    int replies_owed;

    char copy_id[HISTORY_ID_DIGITS + 1], mark[HISTORY_ID_DIGITS];
    uint64_t copy_offset, copy_taken;
    int64_t copy_size; /* -1 where the mark ends it. */

    struct session session;
    struct parser *parser;
    size_t fed; /* Of `input`, which starts with the first byte that has not taken effect. */
    bool is_after_copy;
};

void follower_init(struct follower *follower, struct engine *engine);
void follower_free(struct follower *follower);

/* Start on a new link, or drop what is left of one. */
void follower_greet(struct follower *follower);
void follower_rest(struct follower *follower);
/* Take as much of `input` as it can. */
void follower_run(struct follower *follower);
/* The data is now that of the copy. */
void follower_adopt_copy(struct follower *follower, int stream_db);
/* Append an acknowledgement of an offset. */
void follower_ack(struct buffer *output, uint64_t offset);

/* Break, and give false. */
bool follower_break(struct follower *follower, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

#endif
