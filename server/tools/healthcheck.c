#include "server/tools/healthcheck.h"

#include "server/config/arguments.h"
#include "server/engine/admit.h"
#include "server/net/listeners.h"
#include "server/system/log.h"
#include "server/tls/tls.h"

#include <fcntl.h>
#include <glob.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

enum { MOST_ARGUMENTS = 256, COMMAND_LINE_SIZE = 16 * 1024, TIMEOUT_SECONDS = 3, REPLY_SIZE = 128 };

static const char PING[] = "PING " ADMIT_HEALTH_CHECK "\r\n";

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
                    !slice_is_among(slice_of(line->argv[0]), "--healthcheck --preflight");
        }
        close(process);
    }
    globfree(&processes);
    return found;
}

/* Connects to the first `bind` address or, if there is none or `port` is 0, to the Unix socket.
 * Returns the socket, or -1. */
static int connect_to(const struct config *config, int64_t port)
{
    union {
        struct sockaddr any;
        struct sockaddr_storage ip;
        struct sockaddr_un local;
    } address = {.local.sun_family = AF_UNIX};
    struct slice host = {config->bind, strcspn(config->bind, " ")};
    host = slice_is(host, "*") || slice_is(host, "0.0.0.0") ? slice_of("127.0.0.1") : host;
    bool by_tcp = port != 0 && host.length > 0;
    if (!by_tcp)
        snprintf(address.local.sun_path, sizeof address.local.sun_path, "%s", config->unixsocket);
    else if (listeners_resolve(host, port, &address.ip) != 0)
        return -1;

    int probe = socket(address.any.sa_family, SOCK_STREAM, 0);
    if (probe < 0)
        return -1;
    struct timeval timeout = {.tv_sec = TIMEOUT_SECONDS};
    setsockopt(probe, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout);
    setsockopt(probe, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout);
    if (connect(probe, &address.any, by_tcp ? sizeof address.ip : sizeof address.local) == 0)
        return probe;
    close(probe);
    return -1;
}

/* Performs the handshake, sends PING, and reads until a reply arrives or the connection fails. */
static void exchange_over_tls(int probe, struct tls_channel *channel)
{
    char bytes[4096];
    bool has_asked = false;
    tls_receive(channel, slice_of(""));
    while (channel->state <= TLS_OPEN && channel->received.length == 0) {
        if (channel->state == TLS_OPEN && !has_asked)
            tls_send(channel, slice_of(PING));
        has_asked = channel->state == TLS_OPEN;
        /* Ignore a failure to send: an alert that explains it may still be waiting to be read. */
        send(probe, channel->to_send.data, channel->to_send.length, MSG_NOSIGNAL);
        channel->to_send.length = 0;
        ssize_t length = read(probe, bytes, sizeof bytes);
        if (length <= 0)
            return;
        tls_receive(channel, (struct slice){bytes, (size_t)length});
    }
}

/* A server that rejects the probe's certificate counts as healthy, like one that requires a
 * password. */
static void ping_over_tls(const struct config *config, int probe, char reply[REPLY_SIZE])
{
    struct buffer error = {0};
    struct tls_channel channel = {0};
    struct tls_context *context =
        chdir(config->dir) == 0 ? tls_context_new(config, TLS_PROBE, &error) : NULL;
    if (context) {
        tls_start(&channel, context, NULL);
        exchange_over_tls(probe, &channel);
        if (channel.was_refused)
            snprintf(reply, REPLY_SIZE, "-NOAUTH");
        else if (channel.received.length > 0)
            memcpy(reply, channel.received.data, MIN(channel.received.length, REPLY_SIZE - 1));
        else if (channel.state == TLS_FAILED)
            snprintf(reply, REPLY_SIZE, "with a TLS error: %s", channel.problem);
        tls_free(&channel);
    }
    tls_context_free(context);
    buffer_free(&error);
}

/* Sends PING and stores the start of the reply. Returns false if there is no reply. */
static bool ping(const struct config *config, char reply[REPLY_SIZE])
{
    bool needs_tls = !config->port && !*config->unixsocket && config->tls_port;
    int probe = connect_to(config, needs_tls ? config->tls_port : config->port);
    if (probe < 0)
        return false;
    if (needs_tls)
        ping_over_tls(config, probe, reply);
    else if (write(probe, PING, strlen(PING)) < 0 || read(probe, reply, REPLY_SIZE - 1) <= 0)
        *reply = '\0';
    close(probe);
    return *reply;
}

static bool is_healthy(const struct config *config)
{
    char reply[REPLY_SIZE] = "";
    if (!ping(config, reply))
        return log_fatal("the server does not answer");
    /* These errors count as healthy. A restart would fix none of them, and could lose writes that a
     * failed disk has not stored. */
    static const char *const starts[] = {"$",           "-NOAUTH",  "-NOPERM",
                                         "-MASTERDOWN", "-MISCONF", "-ERR unknown command"};
    for (size_t i = 0; i < COUNT_OF(starts); i++)
        if (strncmp(reply, starts[i], strlen(starts[i])) == 0)
            return true;
    return log_fatal("the server answers %.*s", (int)strcspn(reply, "\r\n"), reply);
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
