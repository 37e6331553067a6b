/* What this process has of the system. */
#ifndef SERVER_SYSTEM_PROCESS_H
#define SERVER_SYSTEM_PROCESS_H

#include <stddef.h>
#include <stdint.h>

/* Its resident bytes, or 0 where /proc is not there to tell. */
size_t process_resident(void);
/* Raise the limit on open files for this many clients if possible. Gives how many fit. */
int64_t process_fit_clients(int64_t wanted);

#endif
