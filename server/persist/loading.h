/* Tracks progress and serves clients while data is loaded, at startup or in a full sync. Loading
 * blocks the event loop, so the loader calls loading_attend() often. Clients can then see that the
 * server is alive and how far it has got. */
#ifndef SERVER_PERSIST_LOADING_H
#define SERVER_PERSIST_LOADING_H

#include "core/rdb/load.h"

#include <stdbool.h>
#include <stdint.h>

struct store;

struct loading {
    int64_t started_ms; /* Unix time. */
    uint64_t total_bytes;
    uint64_t done_bytes;        /* The total size of the files already loaded. */
    uint64_t file_bytes;        /* Bytes read from the current file. */
    uint64_t left_out_bytes;    /* The size of a torn tail that is still in its file. */
    bool has_broken_write;      /* A write that was loaded does not match its seal. */
    bool failure_is_not_damage; /* Loading has failed, and a salvage is no remedy. */
    bool is_from_aof;           /* Set by startup_read() only. */
    /* The spill file that the AOF's base refers to, or 0, and how many of its bytes it does. */
    uint64_t spill_number, spilled_bytes;
    int64_t attend_at_ms; /* When to serve clients next, by the monotonic clock. */
};

/* Puts the engine into its loading state, and resets the progress to zero. */
void loading_begin(struct store *store, uint64_t total_bytes);
/* Serves the clients if it is time to. Returns false once the server has been told to stop. */
bool loading_attend(struct store *store);
/* Calls rdb_load() for the store's engine, which also gets the scripts and libraries. */
struct rdb_result loading_load_rdb(struct store *store, struct rdb_source source, int64_t now);
/* Empties every database and frees the memory, serving the clients meanwhile. */
void loading_drop_data(struct store *store);
/* Records and reports that only the first `end` of a file's `size` bytes were loaded, or that a
 * write in it does not match its seal. A read-only store does this instead of repairing the file.
 */
void loading_leave_tail(struct store *store, const char *path, uint64_t end, uint64_t size);

static inline uint64_t loading_loaded_bytes(const struct loading *loading)
{
    return loading->done_bytes + loading->file_bytes;
}

#endif
