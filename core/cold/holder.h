/* Decides which values other than lists go cold, and when. A *holder* is a container of such
 * values: a database, a large hash or sorted set, or a stream. The holder reports how its values
 * are used. Cold storage remembers a value by its *tag* and asks the holder to look that up, so
 * entries are free to move in memory.
 *
 * A value that is large enough waits in one of two queues, and is compressed when it leaves:
 *
 *     young    New values wait for a second or two, or until about 512 KiB of newer ones arrive.
 *              A short queue leaves few holes in the heap, and makes a fast producer do the
 *              compression that it causes.
 *     hot      Values that are used again wait until they have been unused for a second or two.
 *
 * A value changes its form (plain, compressed or spilled) only in the functions of cold.h, and in
 * holder_make_writable(), holder_note_read() and holder_note_visit(). */
#ifndef CORE_COLD_HOLDER_H
#define CORE_COLD_HOLDER_H

#include "core/base/chain.h"
#include "core/cold/value.h"
#include "core/containers/table.h"

struct holder;

/* Identifies a value within its holder, such as by the hash of a key or by a stream ID. */
struct tag {
    uint64_t high, low;
};

/* The callbacks that each type of holder supplies. */
struct holder_kind {
    /* Returns the holder's pointer to the value with this tag, or NULL if the value is gone. */
    struct entry **(*find)(struct holder *holder, struct tag tag);
    /* A hint that `find` will soon be called with this tag. May be NULL. */
    void (*prefetch)(struct holder *holder, struct tag tag);
    struct tag (*tag_of)(const struct entry *entry);
    /* Visits some of the holder's values, with the contract of table_scan(). */
    uint64_t (*scan)(struct holder *holder, uint64_t cursor, table_visitor *visit, void *context);
    /* Called before `replacement` takes the place of `old`, for a holder that has other pointers to
     * its values than the one that `find` returns. May be NULL. */
    void (*repoint)(struct holder *holder, const struct entry *old, struct entry *replacement);
    /* Whether the holder's values may be spilled. */
    bool spills;
};

struct holder {
    struct cold *cold; /* NULL if the holder's values never go cold. */
    const struct holder_kind *kind;
    struct handle *handle; /* How the queues refer to this holder. Created on demand. */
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

/* The holder_kind callbacks of a struct held_table. */
struct entry **held_table_find(struct holder *holder, struct tag tag);
void held_table_prefetch(struct holder *holder, struct tag tag);
struct tag held_table_tag_of(const struct entry *entry);
uint64_t held_table_scan(struct holder *holder, uint64_t cursor, table_visitor *visit,
                         void *context);

/* Returns an empty table whose values may be spilled. */
struct held_table held_table_new(struct cold *cold);

/* Detaches a holder from cold storage. Call before freeing its values. Closing twice is harmless,
 * and a closed holder may be used again. */
void holder_close(struct holder *holder);
/* Call after moving a struct holder in memory, with its new address. */
void holder_moved(struct holder *holder);

/* Call after creating or changing a value. A new value that is large enough joins the young
 * queue. */
void holder_note_write(struct holder *holder, struct entry *entry, struct tag tag);
/* Like holder_note_write(), for a new value that replaces a settled one (see value.h). The new
 * value joins the hot queue. */
void holder_note_rewrite(struct holder *holder, struct entry *entry, struct tag tag);
/* Call when a value, in any state, has come from another holder or has got a new tag. */
void holder_adopt(struct holder *holder, struct entry *entry, struct tag tag);

/* Call before changing a value. A settled value is made plain and hot, which may replace *ref. Any
 * other value is left alone. */
MUST_CHECK const struct read_fault *holder_make_writable(struct holder *holder, struct entry **ref,
                                                         struct tag tag);
/* Call before reading a value. A cold value that is read often is made plain and hot if there is
 * enough memory, which replaces *ref. */
void holder_note_read(struct holder *holder, struct entry **ref, struct tag tag);
/* Like holder_note_read(), for use while iterating over a holder. Returns the entry to use from
 * then on, which may have replaced `entry`. */
struct entry *holder_note_visit(struct holder *holder, struct entry *entry);

#endif
