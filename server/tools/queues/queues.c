#include "server/tools/queues/queues.h"

#include "server/system/log.h"
#include "server/system/signals.h"
#include "server/tools/queues/json.h"
#include "server/tools/queues/listen.h"
#include "server/tools/queues/table.h"
#include "server/tools/queues/watch.h"
#include "server/tools/target.h"

#include <errno.h>
#include <stdio.h>

static bool print_survey(const struct survey *survey, bool as_json)
{
    struct buffer table = {0};
    if (as_json) {
        print_as_json(survey);
    } else {
        table_queues(&table, survey->queues, survey->count, SIZE_MAX);
        table_headroom(&table, survey, NULL);
        fwrite(table.data, 1, table.length, stdout);
    }
    buffer_free(&table);
    return (fflush(stdout) == 0 && !ferror(stdout)) ||
           log_fatal("cannot write the output: %s", strerror(errno));
}

static enum queues_status survey_once(const struct target *target, bool as_json)
{
    struct remote remote;
    remote_open(&remote, &target->url, &target->config, REMOTE_PACED);
    struct survey survey = {.remote = &remote};
    enum queues_status status = QUEUES_FAILED;
    bool works = survey_refresh(&survey, SURVEY_DISCOVER);
    if (works && print_survey(&survey, as_json))
        status = *survey.refusal ? QUEUES_PARTLY_SHOWN : QUEUES_SHOWN;
    if (!works || *survey.refusal) {
        struct buffer problem = {0};
        survey_explain(&survey, &problem);
        log_fatal("%s port %s: %s", target->url.host, target->url.port, problem.data);
        buffer_free(&problem);
    }
    survey_free(&survey);
    remote_close(&remote);
    return status;
}

struct options {
    bool as_json, watches;
    const char *address; /* Of --listen. */
};

/* Removes the tool's own flags from the arguments. Returns false after reporting a problem. */
static bool take_options(struct options *options, int *argc, char **argv)
{
    int given = *argc;
    *argc = 0;
    for (int i = 0; i < given; i++) {
        /* These would be taken as settings, and the user would see another server's queues. */
        if (slice_is_among(slice_of(argv[i]), "--port --tls-port --bind --unixsocket"))
            return log_fatal("--queues takes the server's address as a URL, not from %s", argv[i]);
        if (strcmp(argv[i], "--json") == 0)
            options->as_json = true;
        else if (strcmp(argv[i], "--watch") == 0)
            options->watches = true;
        else if (strcmp(argv[i], "--listen") == 0)
            options->address = i + 1 < given ? argv[++i] : "";
        else
            argv[(*argc)++] = argv[i];
    }
    return options->as_json + options->watches + (options->address != NULL) <= 1 ||
           log_fatal("give only one of --json, --watch and --listen");
}

static enum queues_status show(const struct target *target, const struct options *options)
{
    if (!options->watches && !options->address)
        return survey_once(target, options->as_json);
    signals_exit_at_once();
    if (options->watches)
        watch_queues(target);
    serve_metrics(target, options->address);
}

enum queues_status show_queues(int argc, char **argv)
{
    struct options options = {0};
    if (!take_options(&options, &argc, argv))
        return QUEUES_FAILED;
    char default_url[] = "redis://127.0.0.1:6379";
    bool has_url = argc > 0 && argv[0][0] != '-';
    struct target target;
    enum queues_status status = QUEUES_FAILED;
    if (target_parse(&target, has_url ? argv[0] : default_url, argc - has_url, argv + has_url))
        status = show(&target, &options);
    target_free(&target);
    return status;
}
