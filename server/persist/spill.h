/* The file that spilled blocks lie in. It is scratch: it has no name and no format, and is never
 * synced. A forked child reads it too, so space that becomes free waits until there is no child. */
#ifndef SERVER_PERSIST_SPILL_H
#define SERVER_PERSIST_SPILL_H

#include "core/cold/store.h"
#include "core/containers/extents.h"

struct store;

struct spill {
    struct cold_store blocks;
    int file;        /* -1 until it is needed. */
    bool beside_log; /* On the file system of the data directory. */
    uint64_t size;
    uint64_t allowed;       /* The bytes that may be in use before the disk is looked at again. */
    struct extents holes;   /* Free to be written. */
    struct extents dropped; /* No block has them, but a child may, and so does the disk. */
    int write_error;        /* Until the next tick, nothing is tried. */
    uint64_t failed_writes, failed_in_children, failed_reads_reported;
    uint64_t warned_ms[2]; /* Of writes and of reads, by the loop's clock. */
};

/* Make the file, unless there is one. Gives 0 or an errno. */
int spill_open(struct store *store);
/* Give some free space back to the disk. Once per turn of the loop. True if there is more. */
bool spill_tidy(struct store *store);
void spill_tick(struct store *store);
/* No block may be left. */
void spill_free(struct spill *spill);

#endif
