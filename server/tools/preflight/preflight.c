#include "server/tools/preflight/preflight.h"

#include "core/base/hash.h"
#include "server/system/log.h"
#include "server/tools/info_text.h"
#include "server/tools/preflight/estimate.h"
#include "server/tools/preflight/obstacles.h"
#include "server/tools/target.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/random.h>

static void print_estimate(struct estimate estimate, struct slice info)
{
    const double mebibyte = 1 << 20;
    double used = (double)info_text_number(info_text_field(info, "used_memory"));
    printf(
        "Memory\n  The data would take about %.1f MiB in listpackd. The server now uses %.1f MiB.\n"
        "  That comes from a sample of %" PRIu64 " of %" PRIu64
        " keys. It leaves out connections and buffers.\n\n",
        estimate.bytes / mebibyte, used / mebibyte, estimate.sampled_keys, estimate.keys);
}

static enum preflight_status check_server(struct remote *remote, struct slice info,
                                          const struct config *config, struct scales *scales)
{
    struct report report = {0};
    obstacles_find(remote, info, &scales->engine.commands, config, &report);
    struct estimate estimate = estimate_memory(remote, info, scales, &report);
    if (remote_has_failed(remote))
        findings_add(&report.unchecked, "All that came after the connection failed");
    findings_print(&report.obstacles, "Obstacles");
    findings_print(&report.unchecked, "Not checked");
    if (remote_has_failed(remote))
        return PREFLIGHT_FAILED;
    if (estimate.is_known)
        print_estimate(estimate, info);
    return report.obstacles.count > 0 ? PREFLIGHT_OBSTACLES : PREFLIGHT_CLEAR;
}

static enum preflight_status connect_and_check(const struct url *url, const struct config *config,
                                               void (*add_commands)(struct command_table *table))
{
    enum preflight_status status = PREFLIGHT_FAILED;
    struct remote remote;
    remote_open(&remote, url, config, REMOTE_PACED);
    struct answer *answer = remote_ask(&remote, "INFO ALL", NULL);
    struct slice info = remote_text(answer);
    if (info_text_field(info, "redis_version").length > 0) {
        struct scales *scales = mem_alloc(sizeof *scales);
        scales_init(scales, config, add_commands);
        status = check_server(&remote, info, config, scales);
        scales_free(scales);
        mem_free(scales);
    } else if (answer) {
        log_fatal("the check needs INFO, which gave: %.200s",
                  answer_error(answer) ? answer_error(answer) : "no version");
    }
    if (remote_has_failed(&remote))
        log_fatal("%s port %s: %s", url->host, url->port, remote.failure.data);
    answer_free(answer);
    remote_close(&remote);
    return status;
}

enum preflight_status preflight(int argc, char **argv,
                                void (*add_commands)(struct command_table *table))
{
    uint64_t seed[3] = {0};
    if (getrandom(seed, sizeof seed, 0) == sizeof seed)
        hash_seed(seed);
    struct target target;
    enum preflight_status status = PREFLIGHT_FAILED;
    if (target_parse(&target, argc > 0 ? argv[0] : (char[]){""}, argc - 1, argv + 1))
        status = connect_and_check(&target.url, &target.config, add_commands);
    target_free(&target);
    return status;
}
