/* Finds the spilled and compressed data that cannot be read, which loading never opens. */
#ifndef SERVER_OFFLINE_UNREADABLE_H
#define SERVER_OFFLINE_UNREADABLE_H

#include "server/offline/offline.h"

#define UNREADABLE_LABEL "Unreadable"

/* Reads all loaded data, and removes the unreadable parts from memory, so that the rest can be
 * saved. Prints a line that starts with `label` for each part, and returns how many there are.
 * Stops early if signals_stop_is_pending(). */
size_t unreadable_remove(struct offline *offline, const char *label);

#endif
