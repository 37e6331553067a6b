/* Finds where reading can go on after damage in an AOF. A value can hold anything, even text that
 * looks like commands, so a place counts only with good evidence. */
#ifndef SERVER_PERSIST_RECOVERY_RESUME_H
#define SERVER_PERSIST_RECOVERY_RESUME_H

#include "server/persist/datafile.h"

/* For a file without seals: returns the first line after `offset` from which a run of commands
 * parses, or else the size of the file. `end` is the end of the file's data. */
uint64_t resume_without_seals(struct datafile *file, uint64_t offset, uint64_t end);
/* Returns the database of the last legible SELECT between `start` and `end`, or -1 if there is
 * none. Sets *count to their number. */
int64_t resume_database(struct datafile *file, uint64_t start, uint64_t end, uint64_t *count);

#endif
