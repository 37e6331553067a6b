#include "server/engine/observation/stats.h"

#include "server/engine/engine.h"

void stats_count_error(struct stats *stats, struct slice error)
{
    struct error_count fresh = {"ERR", 0}, *errors = stats->errors;
    const char *space = memchr(error.data, ' ', MIN(error.length, STATS_CODE_SIZE - 1));
    for (size_t i = 0; space && error.data + i <= space; i++)
        fresh.code[i] = (char)(error.data + i == space       ? '\0'
                               : strchr("#:", error.data[i]) ? '_'
                                                             : error.data[i]);
    stats->error_replies++;
    size_t at = 0;
    while (at < stats->code_count && strcmp(errors[at].code, fresh.code) < 0)
        at++;
    if (at == stats->code_count || strcmp(errors[at].code, fresh.code) != 0) {
        if (stats->code_count == STATS_MOST_CODES)
            return;
        memmove(&errors[at + 1], &errors[at], (stats->code_count++ - at) * sizeof *errors);
        errors[at] = fresh;
    }
    errors[at].count++;
}

uint64_t stats_commands(const struct engine *engine)
{
    uint64_t total = 0;
    for (size_t i = 0; i < engine->commands.count; i++)
        total += engine->commands.commands[i].stats.calls;
    return total;
}

void stats_sample(struct engine *engine)
{
    struct stats *stats = &engine->stats;
    uint64_t commands = stats_commands(engine), now = (uint64_t)engine->host->steady_ms(engine);
    if (now > stats->sampled_ms)
        stats->commands_per_second =
            (commands - stats->sampled_commands) * 1000 / (now - stats->sampled_ms);
    stats->sampled_commands = commands;
    stats->sampled_ms = now;
}

void stats_reset(struct engine *engine)
{
    engine->stats = (struct stats){.sampled_ms = (uint64_t)engine->host->steady_ms(engine)};
    for (size_t i = 0; i < engine->commands.count; i++) {
        mem_free(engine->commands.commands[i].stats.durations);
        engine->commands.commands[i].stats = (struct command_stats){0};
    }
}
