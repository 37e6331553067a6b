/* The journal: the single stream of write commands that feeds the AOF and the replicas. It holds
 * only plain Redis 7.0 commands.
 *
 * The stream is divided into units. A unit is the effect of one action: a command, a transaction,
 * serving a waiter, or expiring some keys. A unit of several commands is wrapped in MULTI and EXEC.
 * A unit cannot be left open by mistake, because the only way to open one is journal_unit(), which
 * runs the action and then closes the unit. */
#ifndef SERVER_ENGINE_JOURNAL_H
#define SERVER_ENGINE_JOURNAL_H

#include "core/base/chain.h"
#include "core/base/slice.h"
#include "proto/reply.h"

/* Commands in RESP, with a SELECT wherever the database changes. */
struct journal_text {
    struct reply out;
    int db; /* The database of the last SELECT. Set it to -1 to force a SELECT in a new stream. */
    size_t selects; /* The number of SELECT commands written. */
};

/* A consumer of the journal, such as the AOF or replication. */
struct journal_reader {
    /* Whole units are appended here. The reader may empty it at any time. */
    struct journal_text text;
    void (*on_unit)(struct journal_reader *reader); /* Called after each unit is appended. */
    bool wants_messages;                            /* The reader also gets PUBLISH commands. */
    struct chain_link link;
};

/* A zeroed struct is a journal without readers, which records nothing. */
struct journal {
    struct chain readers;
    struct journal_text unit; /* The unit that is being recorded. */
    int first_db;             /* The database of the unit's first command. */
    size_t commands;          /* The number of commands in `unit`, not counting PUBLISH. */
    /* The start and end offset in `unit` of each PUBLISH, as two size_t. */
    struct buffer messages;
    unsigned depth; /* How many calls of journal_unit() are in progress. */
};

/* Adds a reader, which the caller still owns. A reader added in the middle of a unit may get only
 * the rest of that unit. */
void journal_add_reader(struct journal *journal, struct journal_reader *reader);
void journal_remove_reader(struct journal *journal, struct journal_reader *reader);
void journal_free(struct journal *journal);

static inline bool journal_is_read(const struct journal *journal)
{
    return journal->readers.first != NULL;
}

/* Runs action(context), and passes what it records to the readers as one unit. In a nested call,
 * the commands become part of the outer unit. */
void journal_unit(struct journal *journal, void (*action)(void *context), void *context);
/* Passes what the open unit has recorded so far to the readers, as if the unit had ended. */
void journal_cut_unit(struct journal *journal);
/* Discards what the open unit has recorded so far, so that no reader gets it. */
void journal_drop_unit(struct journal *journal);

/* Records a command: call journal_begin(), then journal_word() `argc` times. Allowed only inside
 * journal_unit(). */
void journal_begin(struct journal *journal, int db, size_t argc);
void journal_word(struct journal *journal, struct slice word);
/* Records a PUBLISH, which only readers with `wants_messages` get. */
void journal_message(struct journal *journal, struct slice channel, struct slice message);

#endif
