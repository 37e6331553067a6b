/* The spill file as a part of the AOF. While the AOF is on and there is no `spill-dir`, the file is
 * "<prefix>.<number>.spill" in the AOF's directory, and a base refers to spilled data instead of
 * holding it.
 *
 * This is shadow paging. Whatever is spilled when a rewrite begins is *based*: a base refers to it,
 * or is about to. If it is freed, its space is *pinned* until a later base has been committed, so
 * that no byte that a restart needs is overwritten. Only spill_base_relieve_disk() frees it sooner.
 *
 * Based data has no other copy, yet the commands after the base can only be replayed if what they
 * read is readable. So before a write depends on based data, the AOF gets a *backup* of it, as
 * PostgreSQL's log gets a full page. If it cannot be read for that, the write fails. */
#ifndef SERVER_PERSIST_SPILL_SPILL_BASE_H
#define SERVER_PERSIST_SPILL_SPILL_BASE_H

#include "core/cold/spill_file.h"
#include "core/containers/extents.h"
#include "core/rdb/spill_file.h"
#include "proto/request.h"
#include "server/persist/grace.h"

struct store;

/* A zeroed struct describes a scratch file. */
struct spill_base {
    uint64_t number; /* The number in the file's name, or 0 if it has no name. */
    /* An fsync has failed, or someone has deleted the file. Bases then hold the data themselves. */
    bool is_in_doubt;
    /* Such a base has been committed, or writes wait for one. Deleting the file then costs nothing.
     */
    bool is_expendable;
    /* Until this time on the event loop's clock, no rewrite starts by itself. */
    uint64_t holds_rewrites_until_ms;
    struct extents fresh;     /* Written since the last rewrite began, and so not based. */
    struct extents backed_up; /* Backed up since the last rewrite began. */
    /* The pinned space that was freed before and after the last rewrite began. */
    struct extents pinned_before, pinned_after;

    /* While the AOF is being loaded: the places that its base refers to, and the offset below which
     * they must lie. */
    struct extents claimed;
    uint64_t claimable;
    /* The backups of data that the file had lost when the AOF was loaded. A slot's `item` has the
     * bytes, and its `end` is where they start in the file. */
    struct tree rescued;
};

/* Returns whether the next base can refer to spilled data, or could if there were any. */
bool spill_base_is_usable(const struct store *store);
/* Creates the spill file in the AOF's directory. Returns 0 or an errno. */
int spill_base_create_file(struct store *store);
void spill_base_free(struct spill_base *base);

/* Loading */

/* Makes the file that a base refers to the spill file. A server that may not write it takes a copy,
 * as does a read-only store that spills.
 * Returns NULL, or the reason for a failure. */
const char *spill_base_adopt_file(struct store *store, struct rdb_spill_file file);
/* The `claim` callback of struct cold_spill_file. */
bool spill_base_claim(struct spill_base *base, struct cold_place place);
/* Call once the AOF's first file is loaded. Frees the space and the spill files that it does not
 * refer to. */
void spill_base_end_claims(struct store *store);
/* Takes a request from the AOF if it is a backup, and returns whether it is. */
bool spill_base_take_backup(struct store *store, const struct request *request);
/* Call once the whole AOF is loaded. */
void spill_base_end_load(struct store *store);

/* Running */

/* Returns a place's bytes if they have been rescued from a backup, or else NULL. */
const void *spill_base_rescued(const struct spill_base *base, struct cold_place place);
void spill_base_note_write(struct spill_base *base, struct extent written);
/* Call when data is freed. Returns whether its space is now pinned. */
bool spill_base_pin(struct store *store, struct extent freed);
/* Call when some data has turned out to be unreadable. Returns whether the AOF's files have another
 * copy of it. Automatic rewrites then wait, since they would discard that copy. */
bool spill_base_note_unreadable(struct store *store, struct cold_place place);
/* Checks that the file has not been deleted. If it has, the AOF needs a new base. */
void spill_base_check_file(struct store *store);
/* Frees the pinned space if the disk is too full for the rewrite that would. Call it on each tick
 * of the server's timer. */
void spill_base_relieve_disk(struct store *store);
/* The `wants_backup` and `back_up` callbacks of struct cold_spill_file. */
bool spill_base_wants_backup(const struct store *store, struct cold_place place);
void spill_base_back_up(struct store *store, struct cold_place place, const void *data);

static inline uint64_t spill_base_pinned_bytes(const struct spill_base *base)
{
    return base->pinned_before.bytes + base->pinned_after.bytes;
}

/* Rewriting */

/* Returns whether enough space is pinned to pay for a rewrite, if `deleted` were still there. */
bool spill_base_wants_rewrite(const struct store *store, struct deleted deleted);
/* Call just before a base is written. */
void spill_base_begin_rewrite(struct spill_base *base);
/* Fsyncs the spill file if the base that is being written is to refer to it, and then fills in
 * *file. Returns 0 or FILES_SPILL_NOT_SYNCED. */
int spill_base_sync_file(const struct store *store, struct rdb_spill_file *file);
/* Call with 0 once the base has been committed, or else with the reason why it has not. */
void spill_base_end_rewrite(struct store *store, int error);

#endif
