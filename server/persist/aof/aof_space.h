/* Disk space that is reserved ahead of the AOF's end, so that a write is refused before it runs
 * instead of failing afterwards. The file's size does not include that space. */
#ifndef SERVER_PERSIST_AOF_AOF_SPACE_H
#define SERVER_PERSIST_AOF_AOF_SPACE_H

#include "server/persist/aof/aof.h"

/* Recomputes the engine's `aof_room`. Call it when a unit is added. */
static inline void aof_space_update(struct aof *aof)
{
    uint64_t end = aof->offset + aof->reader.text.out.bytes.length;
    aof->state->aof_room = (size_t)(aof->reserved - MIN(aof->reserved, end));
}

/* Reserves `bytes` after the pending units. Returns NULL, or why the disk lacks the space. Sets or
 * clears the engine's `aof_lacks_room`. */
const char *aof_space_reserve(struct aof *aof, size_t bytes);
/* Frees the unused space of the current file. Call it before that file is closed. */
void aof_space_release(struct aof *aof);

#endif
