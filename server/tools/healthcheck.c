#include "server/tools/healthcheck.h"

#include "server/config/arguments.h"
#include "server/engine/admit.h"
#include "server/system/log.h"
#include "server/tools/remote.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

enum { MOST_ARGUMENTS = 256, COMMAND_LINE_SIZE = 16 * 1024 };

struct command_line {
    char text[COMMAND_LINE_SIZE];
    char *argv[MOST_ARGUMENTS];
    int argc;
};

static bool runs_this_executable(int process)
{
    struct stat own, other;
    return stat("/proc/self/exe", &own) == 0 && fstatat(process, "exe", &other, 0) == 0 &&
           own.st_dev == other.st_dev && own.st_ino == other.st_ino;
}

static void read_arguments(int process, struct command_line *line)
{
    int file = openat(process, "cmdline", O_RDONLY);
    ssize_t length = file < 0 ? 0 : read(file, line->text, sizeof line->text - 1);
    if (file >= 0)
        close(file);
    line->text[MAX(length, 0)] = '\0';
    line->argc = 0;
    for (char *at = line->text + strlen(line->text) + 1;
         at < line->text + length && line->argc < MOST_ARGUMENTS; at += strlen(at) + 1)
        line->argv[line->argc++] = at;
}

/* Finds a server process that runs this executable, and stores its arguments in *line. */
static bool find_server(struct command_line *line)
{
    glob_t processes = {0};
    bool found = false;
    glob("/proc/[0-9]*", 0, NULL, &processes);
    for (size_t i = 0; i < processes.gl_pathc && !found; i++) {
        int process = open(processes.gl_pathv[i], O_RDONLY | O_DIRECTORY);
        if (process < 0)
            continue;
        if (runs_this_executable(process)) {
            read_arguments(process, line);
            found = line->argc == 0 ||
                    !slice_is_among(slice_of(line->argv[0]),
                                    "--check --export --healthcheck --preflight --queues");
        }
        close(process);
    }
    globfree(&processes);
    return found;
}

/* Returns the first `bind` address or, if there is none or no port, the Unix socket. */
static struct url locate(const struct config *config)
{
    struct url url = {.has_tls = !config->port && !*config->unixsocket && config->tls_port};
    int64_t port = url.has_tls ? config->tls_port : config->port;
    struct slice host = {config->bind, strcspn(config->bind, " ")};
    slice_take_prefix(&host, "-");
    if (slice_is_among(host, "* 0.0.0.0"))
        host = slice_of("127.0.0.1");
    else if (slice_is(host, "::*"))
        host = slice_of("::");
    snprintf(url.host, sizeof url.host, "%.*s", (int)host.length, host.data);
    snprintf(url.port, sizeof url.port, "%u", (uint16_t)port);
    if (port == 0 || host.length == 0)
        url.socket_path = config->unixsocket;
    return url;
}

static bool judge(const struct remote *remote, const struct answer *answer)
{
    /* A server that rejects the probe's certificate is as healthy as one that wants a password. */
    if (remote->channel.was_refused || slice_is(remote_text(answer), ADMIT_HEALTH_CHECK))
        return true;
    if (!answer && remote->channel.state == TLS_FAILED)
        return log_fatal("the server answers with a TLS error: %s", remote->channel.problem);
    if (!answer)
        return log_fatal("the server does not answer");
    const char *error = answer_error(answer);
    if (!error)
        return log_fatal("the server does not answer PING with its argument");
    /* These errors count as healthy. A restart would fix none of them, and could lose writes that a
     * failed disk has not stored. */
    static const char *const starts[] = {"NOAUTH", "NOPERM", "MASTERDOWN", "MISCONF",
                                         "ERR unknown command"};
    for (size_t i = 0; i < COUNT_OF(starts); i++)
        if (strncmp(error, starts[i], strlen(starts[i])) == 0)
            return true;
    return log_fatal("the server answers -%.126s", error);
}

static bool is_healthy(const struct config *config)
{
    struct url url = locate(config);
    /* The paths of certificates may be relative to `dir`. */
    if (url.has_tls && chdir(config->dir) != 0)
        return log_fatal("cannot use dir %s: %s", config->dir, strerror(errno));
    struct remote remote;
    remote_open(&remote, &url, config, REMOTE_PROBE);
    struct answer *answer = remote_ask(&remote, "PING " ADMIT_HEALTH_CHECK, NULL);
    bool healthy = judge(&remote, answer);
    answer_free(answer);
    remote_close(&remote);
    return healthy;
}

bool healthcheck(int argc, char **argv)
{
    struct command_line line;
    if (argc == 0 && find_server(&line)) {
        argc = line.argc;
        argv = line.argv;
    }
    struct config config;
    config_init(&config);
    struct config_loader loader = {.config = &config, .skip_stdin = true};
    bool healthy = config_load_arguments(&loader, argc, argv) ? is_healthy(&config)
                                                              : log_fatal("%s", loader.error.data);
    config_loader_free(&loader);
    config_free(&config);
    return healthy;
}
