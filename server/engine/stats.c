#include "server/engine/stats.h"

#include "server/server.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

uint64_t stats_commands(const struct server *server)
{
    uint64_t total = 0;
    for (size_t i = 0; i < server->commands.count; i++)
        total += server->commands.commands[i].stats.calls;
    return total;
}

void stats_sample(struct server *server)
{
    struct stats *stats = &server->stats;
    uint64_t commands = stats_commands(server), now = uv_now(&server->loop);
    if (now > stats->sampled_ms)
        stats->commands_per_second =
            (commands - stats->sampled_commands) * 1000 / (now - stats->sampled_ms);
    stats->sampled_commands = commands;
    stats->sampled_ms = now;
}

void stats_reset(struct server *server)
{
    server->stats = (struct stats){.sampled_ms = uv_now(&server->loop)};
    for (size_t i = 0; i < server->commands.count; i++)
        server->commands.commands[i].stats = (struct command_stats){0};
}

size_t stats_resident(void)
{
    char text[128] = "";
    int file = open("/proc/self/statm", O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return 0;
    const char *second = read(file, text, sizeof text - 1) > 0 ? strchr(text, ' ') : NULL;
    close(file);
    return second ? strtoul(second, NULL, 10) * (size_t)getpagesize() : 0;
}
