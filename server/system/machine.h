/* Finds how much memory the machine or the container has. */
#ifndef SERVER_SYSTEM_MACHINE_H
#define SERVER_SYSTEM_MACHINE_H

#include <stdint.h>

/* Returns the machine's physical memory in bytes. */
uint64_t machine_physical_memory(void);
/* Returns the bytes available to this process: the physical memory, or the lowest memory limit of
 * its cgroups (v1 or v2) if that is less. */
uint64_t machine_memory(void);

#endif
