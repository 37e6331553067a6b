/* Recognizes a damaged manifest, and stands in for it or a missing one in a salvage. Nothing is
 * written. */
#ifndef SERVER_PERSIST_RECOVERY_LOST_MANIFEST_H
#define SERVER_PERSIST_RECOVERY_LOST_MANIFEST_H

#include <stdbool.h>

struct store;

/* Returns NULL, or why a manifest that has parsed must be damaged, given the files beside it. */
const char *lost_manifest_suspect(const struct store *store);
/* Fills the manifest of the open AOF directory from the names of its files, and reports the files
 * that it leaves out. `problem` says what is wrong with the real one. Returns false if the
 * directory cannot be listed, which it reports. */
bool lost_manifest_rebuild(struct store *store, const char *problem);

#endif
