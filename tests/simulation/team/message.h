/* What nodes say to each other. */
#ifndef TESTS_SIMULATION_TEAM_MESSAGE_H
#define TESTS_SIMULATION_TEAM_MESSAGE_H

#include "server/team/team.h"
#include "tests/simulation/team/ledger.h"

enum message_kind {
    /* The network's own. A node receives CLOSED when the other end has closed or reset. */
    OPENED,
    CLOSED,
    /* From a Sentinel. */
    PING,
    ASK_INFO,
    GREETING,
    REPLICAOF,
    ASK_IF_DOWN,
    /* To a Sentinel. */
    PONG,
    INFO,
    PUBLISHED,
    RELAYED_GREETING,
    OPINION,
    SHUTTING_DOWN,
    /* From a replica, after PING. */
    CLAIM,
    PSYNC,
    STANDING,
    ACK,
    PROMOTED,
    /* To a replica. */
    JUDGEMENT,
    NO_SYNC,
    CONTINUE,
    FULLRESYNC,
    SNAPSHOT,
    STREAM,
};

struct info {
    int primary; /* NOBODY on a primary. */
    bool is_linked;
    int64_t link_down_ms; /* 0 while the link is up, and negative if it never was. */
    int priority;
    uint64_t offset, run_id;
};

/* A place in a replication stream, and the data there. */
struct place {
    char id[POSITION_ID_DIGITS + 1]; /* "" if the data belongs to no stream. */
    struct record *last;
};

struct standing {
    char token[TOKEN_DIGITS + 1];
    size_t sentinels_heard;
};

struct hello {
    int sender, primary;
    int64_t election_epoch, primary_epoch;
};

/* As a question, `leader` asks for a vote unless it is NOBODY. */
struct opinion {
    int primary, leader;
    int64_t epoch;
    bool is_down;
};

struct message {
    enum message_kind kind;
    union {
        bool is_error; /* PONG */
        int primary;   /* REPLICAOF, with NOBODY for NO ONE */
        uint64_t offset;
        struct info info;
        struct hello hello;
        struct opinion opinion;
        struct place place;
        struct {
            struct standing standing;
            struct claim claim;
        };
        struct {
            enum upstream upstream;
            enum judgement judgement;
            bool is_watched;
        };
    };
};

#endif
