#include "server/tools/queues/queues.h"

#include "server/system/log.h"
#include "server/tools/queues/print.h"
#include "server/tools/target.h"

#include <errno.h>
#include <stdio.h>

static void report_refusal(const char *consequence, const char *refusal)
{
    struct buffer quoted = {0};
    buffer_append_quoted(&quoted, refusal, strlen(refusal));
    log_fatal("%s, since the server answered %.*s", consequence, (int)quoted.length, quoted.data);
    buffer_free(&quoted);
}

static enum queues_status survey_once(const struct target *target, bool as_json)
{
    struct remote remote;
    remote_open(&remote, &target->url, &target->config, REMOTE_PACED);
    struct survey survey = {.remote = &remote};
    enum queues_status status = QUEUES_FAILED;
    if (survey_refresh(&survey, SURVEY_DISCOVER)) {
        (as_json ? print_json : print_table)(&survey);
        if (fflush(stdout) != 0 || ferror(stdout))
            log_fatal("cannot write the output: %s", strerror(errno));
        else
            status = *survey.refusal ? QUEUES_PARTLY_SHOWN : QUEUES_SHOWN;
        if (*survey.refusal)
            report_refusal("queues or figures may be missing", survey.refusal);
    } else if (remote_has_failed(&remote)) {
        log_fatal("%s port %s: %s", target->url.host, target->url.port, remote.failure.data);
    } else {
        report_refusal("cannot show the queues", survey.refusal);
    }
    survey_free(&survey);
    remote_close(&remote);
    return status;
}

/* Removes every `flag` from the arguments, and returns whether there was one. */
static bool take_flag(int *argc, char **argv, const char *flag)
{
    int given = *argc;
    *argc = 0;
    for (int i = 0; i < given; i++)
        if (strcmp(argv[i], flag) != 0)
            argv[(*argc)++] = argv[i];
    return *argc < given;
}

enum queues_status show_queues(int argc, char **argv)
{
    bool as_json = take_flag(&argc, argv, "--json");
    char default_url[] = "redis://127.0.0.1:6379";
    bool has_url = argc > 0 && argv[0][0] != '-';
    /* These would be taken as settings, and the user would see another server's queues. */
    for (int i = 0; i < argc; i++) {
        if (slice_is_among(slice_of(argv[i]), "--port --tls-port --bind --unixsocket")) {
            log_fatal("--queues takes the server's address as a URL, not from %s", argv[i]);
            return QUEUES_FAILED;
        }
    }
    struct target target;
    enum queues_status status = QUEUES_FAILED;
    if (target_parse(&target, has_url ? argv[0] : default_url, argc - has_url, argv + has_url))
        status = survey_once(&target, as_json);
    target_free(&target);
    return status;
}
