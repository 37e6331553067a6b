/* Measures the server's memory use, for INFO and MEMORY STATS. */
#ifndef SERVER_ADMIN_INFO_H
#define SERVER_ADMIN_INFO_H

#include "server/engine/engine.h"

/* Returns the current memory use by category. Also updates the peak in the engine's statistics. */
struct memory_use info_measure_memory(struct engine *engine);

#endif
