/* The one stream of effects, as plain Redis 7.0 commands.
 *
 * It comes in units, each the work of one action: a command, a transaction, a served waiter, some
 * expiry. A unit of several commands is a transaction. There is no call that only opens a unit, so
 * none can be left open: journal_unit() runs an action and closes the unit behind it. */
#ifndef SERVER_ENGINE_JOURNAL_H
#define SERVER_ENGINE_JOURNAL_H

#include "core/base/chain.h"
#include "core/base/slice.h"
#include "proto/reply.h"

/* Commands, with a SELECT wherever the database changes. */
struct journal_text {
    struct reply out;
    int db; /* That its last SELECT chose. Set it to -1 to start a stream afresh. */
    size_t selects;
};

struct journal_reader {
    struct journal_text text; /* Gets whole units only. The reader empties it as it likes. */
    void (*on_unit)(struct journal_reader *reader);
    bool wants_messages;
    struct chain_link link;
};

/* All zeroes is a journal without readers, which records nothing. */
struct journal {
    struct chain readers;
    struct journal_text unit;
    int first_db;
    size_t commands;        /* In `unit`, besides messages. */
    struct buffer messages; /* Where each starts and ends in `unit`, as two size_t. */
    unsigned depth;
};

/* A reader that comes in the middle of a unit may get only the rest of it. */
void journal_add_reader(struct journal *journal, struct journal_reader *reader);
void journal_remove_reader(struct journal *journal, struct journal_reader *reader);
void journal_free(struct journal *journal);

static inline bool journal_is_read(const struct journal *journal)
{
    return journal->readers.first != NULL;
}

/* What the action records is one unit or, inside another action, part of that one's. */
void journal_unit(struct journal *journal, void (*action)(void *context), void *context);
/* Forget what the unit under way has recorded, so that no reader gets it. */
void journal_drop_unit(struct journal *journal);

/* Record a command, inside an action. After journal_begin(), `argc` words follow. */
void journal_begin(struct journal *journal, int db, size_t argc);
void journal_word(struct journal *journal, struct slice word);
/* Record a PUBLISH, for the readers that want those. */
void journal_message(struct journal *journal, struct slice channel, struct slice message);

#endif
