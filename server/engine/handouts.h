/* A *handout* is what a pop has removed, from then until its reply is known to have arrived. A
 * session keeps a copy of each. Its owner confirms them as the client acknowledges the replies, and
 * gives the rest back when the client is gone. returns.h then puts them where they came from.
 *
 * Positions in the output are as session_output_end() counts them. */
#ifndef SERVER_ENGINE_HANDOUTS_H
#define SERVER_ENGINE_HANDOUTS_H

#include "server/engine/call.h"

enum handout_source { HANDOUT_HEAD, HANDOUT_TAIL, HANDOUT_SET, HANDOUT_ZSET };

/* One pop, or a *run*: pops from one key whose replies follow each other and are each a bare
 * element, as in a pipeline of LPOP. It is followed in memory by the key, and by the part of the
 * output that has the elements. */
struct handout {
    uint64_t reply_end; /* Where the request's reply ends in the output. */
    uint64_t number;    /* Orders the pops of all sessions. */
    int64_t deadline;   /* The key's expiry time, or ENTRY_NO_DEADLINE. */
    size_t text_length;
    size_t arrived;  /* How many bytes of a run's text have arrived. */
    size_t returned; /* How many bytes at the end of the text have gone back. */
    uint32_t key_length;
    uint32_t generation; /* Of the database. */
    enum handout_source source;
    bool is_run;
};

/* The handouts of one session, oldest first. */
struct handouts {
    struct session *session;
    struct chain_link link; /* In engine->handouts or, once given back, in engine->returns. */
    struct buffer records;
    size_t finished; /* The bytes of `records` whose requests have ended. */
    /* While the last record is an open run, further pops only move `run_end`, and their elements
     * are copied together when it is closed. Otherwise `run_end` is 0. */
    uint64_t run_end, run_hash;
    size_t run_offset;
    enum handout_source run_source;
    /* For the owner: the size of `records`, the time and the acknowledged bytes when it last asked
     * about the client, and since when it has been waiting for more of those, or 0. */
    size_t checked_size;
    uint64_t checked_ms, acknowledged, waiting_since_ms;
};

static inline struct slice handout_key(const struct handout *handout)
{
    return (struct slice){(const char *)(handout + 1), handout->key_length};
}

static inline struct slice handout_text(const struct handout *handout)
{
    return (struct slice){(const char *)(handout + 1) + handout->key_length, handout->text_length};
}

static inline size_t handout_size_for(size_t key_length, size_t text_length)
{
    size_t size = sizeof(struct handout) + key_length + text_length;
    return (size + sizeof(uint64_t) - 1) & ~(sizeof(uint64_t) - 1);
}

/* Returns the distance to the next record. */
static inline size_t handout_size(const struct handout *handout)
{
    return handout_size_for(handout->key_length, handout->text_length);
}

/* Records a pop, whose elements are in the reply from offset `start` of call->out on. Call it
 * before call_changed(), which may delete the key. Does nothing unless the owner confirms handouts.
 */
void handouts_note(struct call *call, const struct key *key, enum handout_source source,
                   size_t start);
/* Like handouts_note(), for a pop of one element from a list. */
static inline void handouts_note_element(struct call *call, const struct key *key,
                                         enum handout_source source, size_t start)
{
    struct session *session = call->session;
    struct handouts *handouts = session->handouts;
    if (handouts && handouts->run_end != 0 && handouts->run_end == session->out_taken + start &&
        handouts->run_hash == key->hash && handouts->run_source == source)
        handouts->run_end = session_output_end(session);
    else
        handouts_note(call, key, source, start);
}

/* The owner calls this before it takes the session's replies, and before other sessions run. */
void handouts_close_run(struct session *session);

/* Call when EXEC's reply is complete. A client can use none of that reply until it has all. */
void handouts_extend_to_exec(struct session *session);

/* Call one of these two when a request's reply is complete: the first if that reply is to be sent,
 * and otherwise the second, which forgets the request's handouts. */
static inline void handouts_keep(struct handouts *handouts)
{
    handouts->finished = handouts->records.length;
}

void handouts_forget(struct session *session);

/* Forgets the handouts whose replies lie within the first `received` bytes of the output. Sets
 * session->handouts to NULL if none is left, unless `expects_more` is set. */
void handouts_confirm(struct session *session, uint64_t received, bool expects_more);
/* Frees handouts that are in this chain. */
void handouts_free(struct chain *chain, struct handouts *handouts);
/* Passes the session's handouts to returns.h. Their replies must no longer be able to arrive. */
void handouts_give_back(struct session *session);

#endif
