#include "server/tools/target.h"

#include "server/config/arguments.h"
#include "server/system/log.h"

#include <stdlib.h>

static void hide_login(char *url)
{
    char *start = strstr(url, "://"), *end = strrchr(url, '@');
    for (char *at = start ? start + strlen("://") : end; end && at < end; at++)
        *at = '*';
}

bool target_parse(struct target *target, char *url, int argc, char **argv)
{
    target->url = (struct url){0};
    config_init(&target->config);
    struct config_loader loader = {.config = &target->config};
    const char *problem = url_parse(&target->url, url);
    const char *password = getenv("REDISCLI_AUTH");
    if (target->url.password.length == 0 && password)
        buffer_append(&target->url.password, password, strlen(password));
    if (!problem && !config_load_arguments(&loader, argc, argv))
        problem = loader.error.data;
    if (problem) {
        log_fatal("%s", problem);
    } else {
        hide_login(url);
        config_hide_passwords(argc, argv);
    }
    config_loader_free(&loader);
    return !problem;
}

void target_free(struct target *target)
{
    config_free(&target->config);
    url_free(&target->url);
}
