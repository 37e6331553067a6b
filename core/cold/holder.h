/* Which values go cold, and when. A *holder* is what they lie in: a database, a large hash or
 * sorted set, or a stream. It reports how they are used, and finds one again by its *tag*, so
 * entries are free to move.
 *
 * A value that is large enough waits in one of two lines, and is compressed as it leaves:
 *
 *     young    new values, for a second or two, or until 512 KiB of newer ones have come. Keeping
 *              this line short leaves few holes in the heap, and makes a producer pay as it goes
 *     hot      values that are used again, until a second or two have passed without that
 *
 * Values change their form only in the calls of cold.h, and in the functions below that open one.
 * Those marked MUST_CHECK are as in value.h. */
#ifndef CORE_COLD_HOLDER_H
#define CORE_COLD_HOLDER_H

#include "core/base/chain.h"
#include "core/cold/value.h"
#include "core/containers/table.h"

struct holder;

struct tag {
    uint64_t high, low;
};

struct holder_kind {
    /* NULL if there is no such value any more. */
    struct entry **(*find)(struct holder *holder, struct tag tag);
    /* A hint that `find` is coming. May be NULL. */
    void (*prefetch)(struct holder *holder, struct tag tag);
    struct tag (*tag_of)(const struct entry *entry);
    /* As table_scan(). */
    uint64_t (*scan)(struct holder *holder, uint64_t cursor, table_visitor *visit, void *context);
    /* For a holder with further pointers to its values. May be NULL. */
    void (*repoint)(struct holder *holder, const struct entry *old, struct entry *replacement);
    bool spills;
};

struct holder {
    struct cold *cold; /* NULL if its values never go cold. */
    const struct holder_kind *kind;
    struct handle *handle; /* NULL until one of them has got into a line. */
};

/* Most holders are a table, in which a value's tag is the hash of its name. */
struct held_table {
    struct table table;
    struct holder holder;
};

static inline struct tag tag_of_hash(uint64_t hash)
{
    return (struct tag){0, hash};
}

struct entry **held_table_find(struct holder *holder, struct tag tag);
void held_table_expect(struct holder *holder, struct tag tag);
struct tag held_table_tag_of(const struct entry *entry);
uint64_t held_table_scan(struct holder *holder, uint64_t cursor, table_visitor *visit,
                         void *context);

/* An empty one, whose values may be spilled. */
struct held_table held_table_new(struct cold *cold);

/* Its values are on their way out. It may be called more than once, and used again afterwards. */
void holder_close(struct holder *holder);
/* It has been copied to this address. */
void holder_moved(struct holder *holder);

/* A value has been made or changed. */
void holder_note_write(struct holder *holder, struct entry *entry, struct tag tag);
/* The same for a new one that takes the place of a settled value, and is therefore hot. */
void holder_note_rewrite(struct holder *holder, struct entry *entry, struct tag tag);
/* A value in any state has come from elsewhere, or has got another tag. */
void holder_adopt(struct holder *holder, struct entry *entry, struct tag tag);

/* Before a change: make a settled value plain and hot. It leaves any other alone. */
MUST_CHECK const char *holder_open(struct holder *holder, struct entry **ref, struct tag tag);
/* A value is about to be read. One that is cold and read often is opened, if there is room. */
void holder_note_read(struct holder *holder, struct entry **ref, struct tag tag);
/* The same during a walk over many. Gives the entry that is now in its place. */
struct entry *holder_note_visit(struct holder *holder, struct entry *entry);
/* If a value is spilled, bring it into memory, so that opening and reading it cannot fail. */
MUST_CHECK const char *holder_fetch(struct holder *holder, struct entry **ref, struct tag tag);

#endif
