/* A model server: the real struct team, and a thin copy of what server/replication/ does around it.
 *
 *     server.c    starting, stopping, changing roles, and what Sentinels ask
 *     writes.c    producers, and the review that decides on their replies (sync.c, inquests.c)
 *     feeds.c     serving replicas (replicas.c, REPLCONF and PSYNC)
 *     uplink.c    following a primary (link.c, follower.c, full_sync.c) */
#ifndef TESTS_SIMULATION_TEAM_SERVER_H
#define TESTS_SIMULATION_TEAM_SERVER_H

#include "proto/buffer.h"
#include "tests/simulation/team/network.h"

enum { MOST_FEEDS = 16, MOST_CLIENTS = 64, MOST_WAITING = 1024, MOST_NEWS = 8, MOST_INQUESTS = 8 };
enum { REPL_TIMEOUT_MS = 60000 };

/* What outlasts a process. */
struct disk {
    int primary, priority; /* The configuration. */
    struct bookmark {
        struct place place;
        struct last_write last_write;
    } written, fsynced; /* The end of the AOF. */
    struct buffer memory;
};

/* A link from a replica. It is unused while `socket` is NULL. */
struct feed {
    struct socket *socket;
    enum { FEED_HANDSHAKE, FEED_SNAPSHOT, FEED_ONLINE } state;
    struct introduction about;
    uint64_t sent, acked, heard_ms, snapshot_due_ms;
};

struct uplink {
    struct socket *socket;
    enum { UPLINK_IDLE, UPLINK_HANDSHAKE, UPLINK_FULL_SYNC, UPLINK_UP } state;
    struct standing told;
    enum judgement judgement;
    bool found_no_primary;
    struct place snapshot;
    unsigned attempts;
    uint64_t retry_ms, sent_ms, heard_ms, answered_ms, lost_ms;
};

struct writes {
    struct waiting_write {
        struct record *record;
        uint64_t sent_ms;
    } waiting[MOST_WAITING];
    size_t waiting_count;
    uint64_t held_ms; /* Since when a producer has been held or refused, or 0. */
    uint64_t awaited, asked, confirmed;
    bool replies_wait, told_of_waiting;
    struct record news[MOST_NEWS];
    size_t news_count;
    struct inquest {
        uint64_t link, ends_ms;
    } deaths[MOST_INQUESTS]; /* The inquests that will find a death. */
};

struct server {
    int node;
    struct disk *disk;
    bool is_running;
    uint64_t stop_by_ms; /* Not 0 during a clean stop. */
    uint64_t run_id, saved_ms, pinged_ms;
    struct team team;
    struct place stream, former; /* `former` is where the stream's id last changed. */
    uint64_t backlog_start;
    bool is_bookmark_due;
    struct socket *sentinels[MOST_CLIENTS];
    struct feed feeds[MOST_FEEDS];
    struct uplink uplink;
    struct writes writes;
};

extern struct server servers[MOST_SERVERS];
/* For each server, the longest that a write has waited for its reply. */
extern uint64_t longest_wait_ms[MOST_SERVERS];

/* server.c */
void servers_begin(void);
void servers_end(void);
void server_start(struct server *server);
void server_stop(struct server *server);
void server_crash(struct server *server);
void server_lose_power(struct server *server);
void server_wipe_disk(struct server *server);
void server_save_memory(struct server *server);
/* Writes the data and its position to the AOF, without an fsync. */
void server_write_aof(struct server *server);
/* Goes on under another id, or under a new one if `id` is NULL. Closes the links of replicas. */
void server_change_id(struct server *server, const char *id);
/* Starts a stream, unless there is one. */
void server_keep_backlog(struct server *server);
/* The end of an iteration of the event loop. */
void server_finish_turn(struct server *server);

/* writes.c */
void writes_begin(struct server *server);
void writes_review(struct server *server);
void writes_ask_for_acks(struct server *server);
void writes_note_unlinked(struct server *server, uint64_t link);
void writes_note_roster_change(struct roster *roster, const struct roster_entry *entry,
                               enum roster_change change);

/* feeds.c */
void feeds_receive(struct server *server, struct socket *socket, const struct message *message);
void feeds_send(struct server *server);
void feeds_close_attached(struct server *server);
bool feeds_have_everything(const struct server *server);

/* uplink.c */
void uplink_receive(struct server *server, const struct message *message);
void uplink_review(struct server *server);
void uplink_reset(struct server *server);
void uplink_announce_promotion(struct server *server);

#endif
