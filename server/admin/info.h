/* Where the memory goes, for INFO and MEMORY STATS. */
#ifndef SERVER_ADMIN_INFO_H
#define SERVER_ADMIN_INFO_H

#include "server/engine/engine.h"

/* Also brings the peak in the statistics up to date. */
struct memory_use info_measure_memory(struct engine *engine);

#endif
