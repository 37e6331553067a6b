/* The memory of this process and its children, and its limit on open files. */
#ifndef SERVER_SYSTEM_PROCESS_H
#define SERVER_SYSTEM_PROCESS_H

#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

/* Returns the resident set size in bytes, or 0 if /proc is not available. */
size_t process_resident(void);
/* Returns the bytes that a process has written and shares with no other, or 0 if /proc does not
 * tell. This takes time in proportion to its size. */
size_t process_unshared(pid_t pid);
/* Returns the bytes of one page for each page fault that has not needed the disk. */
size_t process_faulted_in(void);
/* Tries to raise the limit on open files enough for `wanted` clients. Returns how many clients the
 * resulting limit allows. */
int64_t process_fit_clients(int64_t wanted);

#endif
