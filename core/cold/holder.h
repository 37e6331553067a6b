/* How a holder (see holder_kind.h) reports the use of its values, so that they go cold in time.
 *
 * A value changes its form (plain, compressed or spilled) only in the functions of cold.h, and in
 * holder_make_writable(), holder_note_read() and holder_note_visit(). */
#ifndef CORE_COLD_HOLDER_H
#define CORE_COLD_HOLDER_H

#include "core/cold/holder_kind.h"

/* Detaches a holder from cold storage. Call before freeing its values. Closing twice is harmless,
 * and a closed holder may be used again. */
void holder_close(struct holder *holder);
/* Call after moving a struct holder in memory, with its new address. */
void holder_moved(struct holder *holder);

/* Call after creating or changing a value. A new value that is large enough joins the young queue
 * (see queues.h). */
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
