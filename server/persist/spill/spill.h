/* The spill file, which holds the cold blocks and values that have been moved out of memory.
 *
 * It has no format: only the stubs say what lies where. Either it is a part of the AOF (see
 * spill_base.h), or it is a scratch file, which has no name and is never fsynced. A forked child
 * reads it too, so space that is freed is not reused while there is a child. */
#ifndef SERVER_PERSIST_SPILL_SPILL_H
#define SERVER_PERSIST_SPILL_SPILL_H

#include "core/cold/spill_file.h"
#include "server/persist/spill/read_ahead.h"
#include "server/persist/spill/spill_base.h"

struct store;

struct spill {
    struct cold_spill_file interface; /* Through which core/cold uses the file. */
    int file;                         /* -1 until spill_open(). */
    bool on_data_disk; /* The file is on the same file system as the data directory. */
    uint64_t size;
    uint64_t allowed; /* How many bytes may be in use before free disk space is checked again. */
    struct extents holes; /* Free space that may be written at any time. */
    /* Freed space that a child may still read, and that has not been returned to the file
     * system. */
    struct extents dropped;
    bool is_tidying; /* spill_tidy() is to give back all of `dropped`. */
    uint64_t freed_since_compacting;
    /* The data that lies in several pieces. A slot's `item` is an array of struct extent, and its
     * `end` is where the first of them starts. */
    struct tree scattered;
    struct read_ahead read_ahead;
    struct cold_place last_read;
    uint64_t failed_reads_seen; /* How many reads had failed before that one. */
    struct spill_base base;
    bool is_nearly_full; /* The server log has said so. */
    /* The errno of a failed write. Until the next tick clears it, no write is tried. */
    int write_error;
    uint64_t failed_writes, failed_in_children;
    /* When the server log last got a warning about a failed write (index 0) and a failed read
     * (index 1), by the event loop's clock. */
    uint64_t warned_ms[2];
};

/* Makes the file available to cold storage. It is created when it is first needed. */
void spill_init(struct store *store);
/* Tries whether the directory for the file is writable. Returns 0 or an errno. */
int spill_probe(const struct store *store);
/* Creates the file, unless it exists. Returns 0 or an errno. */
int spill_open(struct store *store);
uint64_t spill_bytes_in_use(const struct store *store);
/* Returns the path of the directory whose disk has the file. */
const char *spill_directory(const struct store *store);
/* Gives some freed space back to the file system, and reports failed reads. Call it once per event
 * loop iteration. Returns true if there may be more to do. */
bool spill_tidy(struct store *store);
/* Allows writes again after a failure, and has spill_tidy() give back even small amounts of freed
 * space. Call it on each tick of the server's timer. */
void spill_tick(struct store *store);
/* Closes the file. No spilled block or value may remain. */
void spill_free(struct spill *spill);

#endif
