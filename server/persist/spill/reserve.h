/* The reserve: the disk space that spilling leaves free, so that the data can still be saved. */
#ifndef SERVER_PERSIST_SPILL_RESERVE_H
#define SERVER_PERSIST_SPILL_RESERVE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct store;

/* Returns the present size of the reserve on the disk of the spill file. */
uint64_t reserve_bytes(const struct store *store);
/* Returns whether `size` more bytes can be spilled without using the reserve. */
bool reserve_leaves_room(struct store *store, size_t size);
/* Returns whether the data directory's disk has less free than one and a half times its reserve. */
bool reserve_is_near(const struct store *store);
/* Sets *bytes to the free space on the spill file's disk. Returns false if that is unknown. */
bool reserve_disk_free(const struct store *store, uint64_t *bytes);
/* Returns `spill-max`. If that is left to the disk, returns the bytes that are spilled plus the
 * free space above the present reserve. */
uint64_t reserve_most_spilled(const struct store *store);

#endif
