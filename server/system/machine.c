#include "server/system/machine.h"

#include "core/base/slice.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

/* Reads a cgroup's limit file. Returns UINT64_MAX if the file is missing or says "max". */
static uint64_t read_limit(const char *path)
{
    char text[32];
    FILE *file = fopen(path, "re");
    uint64_t limit = file && fgets(text, sizeof text, file) ? strtoull(text, NULL, 10) : 0;
    if (file)
        fclose(file);
    return limit > 0 ? limit : UINT64_MAX;
}

/* Returns the lowest limit of a cgroup and its ancestors, including the root: a container may have
 * its own cgroup mounted as the root. */
static uint64_t lowest_limit(const char *mount, const char *group, const char *name)
{
    uint64_t lowest = UINT64_MAX;
    for (const char *end = strchr(group, '\0'); end;
         end = memrchr(group, '/', (size_t)(end - group))) {
        char path[PATH_MAX];
        snprintf(path, sizeof path, "%s%.*s/%s", mount, (int)(end - group), group, name);
        uint64_t limit = read_limit(path);
        lowest = MIN(lowest, limit);
    }
    return lowest;
}

/* Returns the memory limit for one line of /proc/self/cgroup, or UINT64_MAX for none. The line has
 * the form "number:controllers:group", where `controllers` is empty for cgroup v2. */
static uint64_t limit_for(char *line)
{
    char *controllers = strchr(line, ':'),
         *group = controllers ? strchr(controllers + 1, ':') : NULL;
    if (!group)
        return UINT64_MAX;
    *group++ = '\0';
    group[strcspn(group, "\n")] = '\0';
    if (controllers[1] == '\0') {
        /* Above memory.high a process is not killed, but is slowed until it is of no use. */
        uint64_t most = lowest_limit("/sys/fs/cgroup", group, "memory.max"),
                 high = lowest_limit("/sys/fs/cgroup", group, "memory.high");
        return MIN(most, high);
    }
    return strstr(controllers, "memory")
               ? lowest_limit("/sys/fs/cgroup/memory", group, "memory.limit_in_bytes")
               : UINT64_MAX;
}

uint64_t machine_physical_memory(void)
{
    return (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)getpagesize();
}

uint64_t machine_memory(void)
{
    uint64_t memory = machine_physical_memory();
    FILE *groups = fopen("/proc/self/cgroup", "re");
    for (char line[PATH_MAX / 2]; groups && fgets(line, sizeof line, groups);) {
        uint64_t limit = limit_for(line);
        memory = MIN(memory, limit);
    }
    if (groups)
        fclose(groups);
    return memory;
}
