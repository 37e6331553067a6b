/* These checks send no command that listpackd lacks, such as MODULE LIST. The next preflight
 * check would find that command in the server's statistics and report it as an obstacle. */
#include "server/tools/preflight/obstacles.h"

#include "server/tools/info_text.h"

#include <inttypes.h>

/* Reports the commands in INFO commandstats that listpackd lacks. A command whose calls all failed,
 * as when a client probes for cluster mode, is no obstacle: it fails on listpackd too. */
static void check_commands(struct slice info, const struct command_table *ours,
                           struct report *report)
{
    size_t seen = 0;
    for (struct info_line line; info_text_next(&info, "cmdstat_", &line); seen++) {
        uint64_t calls = info_text_number(info_text_part(line.value, "calls"));
        uint64_t failed = info_text_number(info_text_part(line.value, "failed_calls"));
        if (calls > failed && !command_find_in_full(ours, line.name))
            findings_add(&report->obstacles,
                         "listpackd lacks the command %.*s (calls: %" PRIu64 ")",
                         INFO_TEXT_SHOW(line.name), calls - failed);
    }
    if (seen == 0)
        findings_add(&report->unchecked, "Which commands are in use: INFO shows no commandstats");
}

/* Reports loaded modules. */
static void check_modules(struct slice info, struct report *report)
{
    for (struct info_line line; info_text_next(&info, "module", &line);) {
        struct slice name = info_text_part(line.value, "name");
        /* These two modules are built into Redis 8 and Valkey 9. If they are in use, the checks of
         * commands and key types show it. */
        if (line.name.length == 0 && !slice_is_among(name, "vectorset lua"))
            findings_add(&report->obstacles, "The module %.*s is loaded; listpackd has no modules",
                         INFO_TEXT_SHOW(name));
    }
}

static void check_mode(struct slice info, struct report *report)
{
    struct slice policy = info_text_field(info, "maxmemory_policy");
    if (info_text_number(info_text_field(info, "cluster_enabled")))
        findings_add(&report->obstacles, "Cluster mode is on, which listpackd lacks");
    if (info_text_field(info, "sentinel_masters").length > 0)
        findings_add(&report->obstacles, "This is a Sentinel; give the URL of its primary");
    if (info_text_number(info_text_field(info, "maxmemory")) > 0 && !slice_is(policy, "noeviction"))
        findings_add(&report->unchecked,
                     "Whether your cache is in strings of 60 bytes or more: under %.*s, listpackd "
                     "evicts only those",
                     INFO_TEXT_SHOW(policy));
}

static void check_databases(struct slice info, const struct config *config, struct report *report)
{
    for (struct info_line line; info_text_next_database(&info, &line);) {
        uint64_t index = info_text_number(line.name);
        uint64_t hashes = info_text_number(info_text_part(line.value, "subexpiry")) +
                          info_text_number(info_text_part(line.value, "keys_with_volatile_items"));
        if (hashes > 0)
            findings_add(
                &report->obstacles,
                "Hash fields have expiry times, which listpackd lacks (hashes in database %" PRIu64
                ": %" PRIu64 "). Redis may go on counting a hash after HPERSIST, until it restarts",
                index, hashes);
        if (index >= (uint64_t)config->databases)
            findings_add(&report->obstacles,
                         "Database %" PRIu64 " has keys; give listpackd a higher --databases",
                         index);
    }
}

/* A queue is often empty, so a database without keys may still be in use. */
static void check_empty_databases(struct remote *remote, const struct config *config,
                                  struct report *report)
{
    struct answer *answer = remote_ask(remote, "CONFIG GET databases", NULL);
    uint64_t count = info_text_number(remote_text(answer_at(answer, 1)));
    if (count > (uint64_t)config->databases)
        findings_add(&report->unchecked,
                     "Whether clients use empty databases that listpackd would not have; to be "
                     "safe, give it --databases %" PRIu64,
                     count);
    answer_free(answer);
}

static void check_notifications(struct remote *remote, struct report *report)
{
    struct answer *answer = remote_ask(remote, "CONFIG GET notify-keyspace-events", NULL);
    struct slice events = remote_text(answer_at(answer, 1));
    if (answer_error(answer))
        findings_add(&report->unchecked, "Keyspace notifications: CONFIG GET gave \"%.100s\"",
                     answer_error(answer));
    /* Without K or E, no event is published. */
    if (memchr(events.data, 'K', events.length) || memchr(events.data, 'E', events.length))
        findings_add(&report->obstacles,
                     "Keyspace notifications are on (%.*s), which listpackd lacks",
                     INFO_TEXT_SHOW(events));
    answer_free(answer);
}

void obstacles_find(struct remote *remote, struct slice info, const struct command_table *ours,
                    const struct config *config, struct report *report)
{
    check_commands(info, ours, report);
    check_modules(info, report);
    if (info_text_number(info_text_field(info, "number_of_libraries")) > 0)
        findings_add(
            &report->unchecked,
            "Whether your functions use only what Redis 7.0 has: not Valkey's `server`, nor `os`");
    check_mode(info, report);
    check_databases(info, config, report);
    check_empty_databases(remote, config, report);
    check_notifications(remote, report);
    findings_add(&report->unchecked,
                 "Commands that have not run since the server's start, %" PRIu64
                 " hours ago, or since CONFIG RESETSTAT, or that run only on its replicas",
                 info_text_number(info_text_field(info, "uptime_in_seconds")) / 3600);
    findings_add(&report->unchecked,
                 "Options of commands: one that is newer than Redis 7.0, such as "
                 "SET IFEQ, may be missing although the command is there");
    findings_add(
        &report->unchecked,
        "Whether XADD's IDMP or XNACK has left state in a stream that is large or was not sampled");
    findings_add(&report->unchecked,
                 "The configuration file and users' rules: start listpackd on them");
}
