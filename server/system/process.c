#include "server/system/process.h"

#include "core/base/slice.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

/* File descriptors kept back from clients: for listeners, connections that are being closed, data
 * files and libuv itself. */
enum { RESERVED_FILES = 64 };

/* Returns the number that follows the first `label` in a small file, or 0. */
static size_t read_number(const char *path, const char *label)
{
    char text[2048] = "";
    int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return 0;
    const char *found = read(file, text, sizeof text - 1) > 0 ? strstr(text, label) : NULL;
    close(file);
    return found ? strtoul(found + strlen(label), NULL, 10) : 0;
}

size_t process_resident(void)
{
    return read_number("/proc/self/statm", " ") * (size_t)getpagesize();
}

size_t process_unshared(pid_t pid)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/smaps_rollup", pid);
    return read_number(path, "Private_Dirty:") << 10;
}

size_t process_faulted_in(void)
{
    struct rusage usage = {0};
    getrusage(RUSAGE_SELF, &usage);
    return (size_t)usage.ru_minflt * (size_t)getpagesize();
}

int64_t process_fit_clients(int64_t wanted)
{
    struct rlimit limit;
    rlim_t needed = (rlim_t)wanted + RESERVED_FILES;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0 || limit.rlim_cur >= needed)
        return wanted;
    struct rlimit raised = {MIN(needed, limit.rlim_max), limit.rlim_max};
    int64_t files = (int64_t)(setrlimit(RLIMIT_NOFILE, &raised) == 0 ? raised : limit).rlim_cur;
    return MAX(files - RESERVED_FILES, files / 4);
}
