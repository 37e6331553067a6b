#include "server/system/machine.h"

#include "core/base/slice.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

/* UINT64_MAX where the file is missing, or says "max". */
static uint64_t read_limit(const char *path)
{
    char text[32];
    FILE *file = fopen(path, "re");
    uint64_t limit = file && fgets(text, sizeof text, file) ? strtoull(text, NULL, 10) : 0;
    if (file)
        fclose(file);
    return limit > 0 ? limit : UINT64_MAX;
}

/* Of a group and those above it. A container may have its own group mounted as the root. */
static uint64_t lowest_limit(const char *mount, char *group, const char *name)
{
    for (uint64_t lowest = UINT64_MAX;;) {
        char path[PATH_MAX];
        snprintf(path, sizeof path, "%s%s/%s", mount, group, name);
        uint64_t limit = read_limit(path);
        lowest = MIN(lowest, limit);
        char *last = strrchr(group, '/');
        if (!last)
            return lowest;
        *last = '\0';
    }
}

/* The line is "number:controllers:group". Version 2 names no controllers. */
static uint64_t limit_for(char *line)
{
    char *controllers = strchr(line, ':'),
         *group = controllers ? strchr(controllers + 1, ':') : NULL;
    if (!group)
        return UINT64_MAX;
    *group++ = '\0';
    group[strcspn(group, "\n")] = '\0';
    if (controllers[1] == '\0')
        return lowest_limit("/sys/fs/cgroup", group, "memory.max");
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
