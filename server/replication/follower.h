/* The replica's side of the replication protocol: the handshake, receiving the snapshot of a full
 * sync, and replaying the command stream. The follower works only on buffers. Its owner, the link
 * (see link.h), connects it to a socket and a file. All of the follower's input is untrusted. */
#ifndef SERVER_REPLICATION_FOLLOWER_H
#define SERVER_REPLICATION_FOLLOWER_H

#include "server/config/config.h"
#include "server/engine/call.h"
#include "server/replication/repl_backlog.h"
#include "server/team/team.h"

/* The order matters: states are compared with < and >. */
enum follower_state {
    FOLLOWER_IDLE,
    FOLLOWER_PINGING,
    FOLLOWER_LOGGING_IN,
    FOLLOWER_AWAITING_REPLCONF,
    FOLLOWER_AWAITING_PSYNC,
    FOLLOWER_AWAITING_SNAPSHOT,
    FOLLOWER_RECEIVING_SNAPSHOT,
    /* The snapshot is complete. The owner loads it, then calls follower_adopt_snapshot(). */
    FOLLOWER_HAS_SNAPSHOT,
    FOLLOWER_FOLLOWING,
    FOLLOWER_BROKEN, /* This connection has failed, but a new one may work. */
    /* The primary sent a command that cannot be replayed, so reconnecting would not help. */
    FOLLOWER_HALTED,
};

/* In a FAILOVER, the follower's PSYNC also asks the other server to become the primary. */
enum handover {
    HANDOVER_NONE,
    HANDOVER_WANTED,
    HANDOVER_ASKED,
    HANDOVER_ASKED_AGAIN, /* The request was resent, because the link broke before the reply. */
    HANDOVER_ACCEPTED,
    HANDOVER_REFUSED,
};

struct follower {
    /* The owner sets `config`, `backlog`, `team` and `store_snapshot` before follower_init(). */
    const struct config *config;
    struct repl_backlog *backlog;
    struct team *team;
    /* Stores the next part of a full sync's snapshot. Returns 0 or an errno. */
    int (*store_snapshot)(struct follower *follower, struct slice bytes);

    enum follower_state state;
    enum handover handover; /* The owner sets HANDOVER_WANTED and HANDOVER_NONE. */
    /* The owner appends received bytes to `input`, and sends and empties `output`. */
    struct buffer input, output;
    /* Acknowledgements to send only when the AOF has stored the commands replayed so far. */
    struct buffer acks;
    struct buffer problem; /* Why the follower last broke or halted. */
    bool met_bad_block;    /* The follower halted because a spilled block could not be read. */
    /* Input that is not a valid command has caused FOLLOWER_BROKEN. The owner resets this. */
    bool met_damage;
    /* How many replies to the handshake's REPLCONF commands are still to come. */
    int replies_expected;
    enum judgement judgement; /* The primary's, in the last handshake. */
    /* The server that answered gives way, or is itself a replica. The owner resets this. */
    bool found_no_primary;
    /* What the owner has for the primary to know, and what the primary has last been told. */
    struct follower_standing {
        char token[TOKEN_DIGITS + 1];
        size_t sentinels_heard;
        int64_t priority;
    } standing, told;

    /* The replication id from +FULLRESYNC, and the delimiter from "$EOF:" that ends the
     * snapshot. */
    char snapshot_id[REPLICATION_ID_DIGITS + 1], mark[REPLICATION_ID_DIGITS];
    /* The offset from +FULLRESYNC, and how many bytes of the snapshot have been received. */
    uint64_t snapshot_offset, snapshot_received;
    int64_t snapshot_size; /* The size of the snapshot, or -1 if `mark` ends it. */

    struct session session;
    struct parser *parser;
    /* How many bytes of `input` the parser has been given. `input` starts at the first byte that
     * has not taken effect. */
    size_t fed;
    bool is_after_snapshot; /* Nothing but newlines has arrived since the snapshot. */
};

void follower_init(struct follower *follower, struct engine *engine);
void follower_free(struct follower *follower);

/* Resets the follower and begins the handshake for a new connection. */
void follower_start_handshake(struct follower *follower);
/* Discards all that is left of a connection, including an unfinished transaction, and returns to
 * FOLLOWER_IDLE. */
void follower_reset(struct follower *follower);
/* Processes as much of `input` as possible, and removes what it has used. */
void follower_run(struct follower *follower);
/* Starts following the stream, once the owner has loaded the snapshot. `stream_db` is the database
 * that is selected at that point of the stream. */
void follower_adopt_snapshot(struct follower *follower, int stream_db);
/* Tells a listpackd primary of any change in `standing`. Returns whether it has. */
bool follower_report(struct follower *follower);
/* Tells a listpackd primary that this replica is being promoted, and which writes it has. */
void follower_announce_promotion(struct follower *follower);
/* Appends REPLCONF ACK <offset> to `output`. */
void follower_ack(struct buffer *output, uint64_t offset);
/* Like follower_ack(), but adds FACK <fsynced> unless that is 0. */
void follower_ack_with_fsync(struct buffer *output, uint64_t offset, uint64_t fsynced);

/* Enters FOLLOWER_BROKEN, with the formatted message as `problem`. Returns false. */
bool follower_break(struct follower *follower, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
/* Appends `words` to `problem`, and then the start of the primary's text, quoted. */
void follower_add_to_problem(struct follower *follower, const char *words, struct slice theirs);
/* The part of follower_run() for FOLLOWER_FOLLOWING. Consumes from `input`, and returns false. */
bool follower_read_stream(struct follower *follower, struct slice *input);

#endif
