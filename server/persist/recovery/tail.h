/* Handling a torn tail, the partly written end that a crash can leave in the AOF: deciding how much
 * of it can be trusted, and cutting off the rest. */
#ifndef SERVER_PERSIST_RECOVERY_TAIL_H
#define SERVER_PERSIST_RECOVERY_TAIL_H

#include "server/persist/aof/seal.h"

/* A file offset that means "none". */
#define TAIL_NOWHERE UINT64_MAX

/* How to treat a write that does not match its seal. */
struct tail_verdict {
    /* Only commands that end by this offset may be replayed. TAIL_NOWHERE if all may be. */
    uint64_t usable_end;
    /* The end of the broken write, or 0. A seemingly good write that ends by this offset is only
     * data inside one of the broken write's values. */
    uint64_t broken_write_end;
    bool is_damage; /* The write has changed and is not the last one, so loading must fail. */
};

/* Returns where the file would end without the trailing zero bytes that a power failure can leave,
 * but no less than `from`. No command ends in a zero byte. */
uint64_t tail_end_of_data(struct datafile *file, uint64_t from);
/* Returns whether the write that should start at `offset`, and is not good, has a *hole*: zeros
 * where a power cut kept a sector from the disk, though later bytes got there. Zeros in a write
 * that a later one knows to have been fsynced are no hole, but damage. */
bool tail_has_hole(struct datafile *file, uint64_t offset, uint64_t end_of_data);
/* Examines a write for which seal_check() returned SEAL_BROKEN. */
struct tail_verdict tail_judge(struct datafile *file, const struct seal *seal,
                               uint64_t end_of_data);

/* Moves the bytes from `end` on into a new file beside the AOF file, and voids the seal at
 * `seal_at`. `seal_at` may be TAIL_NOWHERE, and `end` may be the size of the file. On failure,
 * reports the reason and returns false. */
bool tail_repair(struct datafile *file, uint64_t end, uint64_t seal_at);

#endif
