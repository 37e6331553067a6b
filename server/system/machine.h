/* What the machine, or the container, has to give. */
#ifndef SERVER_SYSTEM_MACHINE_H
#define SERVER_SYSTEM_MACHINE_H

#include <stdint.h>

uint64_t machine_physical_memory(void);
/* That, or the lowest limit of the cgroups (v1 or v2) that hold this process. */
uint64_t machine_memory(void);

#endif
