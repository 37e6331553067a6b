/* The entry point: arguments, the working directory, daemonizing and the pid file. */
#include "core/base/heap.h"
#include "core/base/mem.h"
#include "server/config/arguments.h"
#include "server/config/foreign.h"
#include "server/engine/version.h"
#include "server/offline/check.h"
#include "server/offline/export.h"
#include "server/persist/recovery/remedy.h"
#include "server/server.h"
#include "server/system/log.h"
#include "server/system/machine.h"
#include "server/system/signals.h"
#include "server/system/system_log.h"
#include "server/system/systemd.h"
#include "server/tools/healthcheck.h"
#include "server/tools/preflight/preflight.h"
#include "server/tools/queues/queues.h"

#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

/* With this much memory in use or more, exit without freeing the data. The kernel reclaims it far
 * faster. */
enum { FREE_AT_EXIT_BELOW = 64 << 20 };

static bool has_flag(int argc, char **argv, const char *name, const char *letter)
{
    for (int i = 1; i < argc; i++)
        if ((strcmp(argv[i], name) == 0 && !slice_is(slice_of(argv[i - 1]), "--requirepass")) ||
            (i == 1 && strcmp(argv[i], letter) == 0))
            return true;
    return false;
}

/* Deployment tools choose settings by the "v=" in the output of `redis-server --version`. */
static void print_version(const char *program)
{
    if (strcmp(basename(program), "redis-server") == 0)
        printf("Redis server v=%s ", VERSION_REDIS);
    puts("listpackd " VERSION_LISTPACKD);
}

static bool enter_directory(struct config *config)
{
    char path[PATH_MAX];
    if (chdir(config->dir) != 0 || !getcwd(path, sizeof path)) {
        int error = errno;
        log_fatal("cannot use dir %s: %s", config->dir, strerror(error));
        return error == ENOENT && remedy_missing_dir(config->dir);
    }
    mem_free(config->dir);
    config->dir = mem_copy(path, strlen(path));
    return log_open(config->logfile) ||
           log_fatal("cannot write logfile %s: %s", config->logfile, strerror(errno));
}

/* Forks, and after a successful fork returns only in the child. The parent waits until a byte is
 * written to the pipe *ready, so that a failed start still shows its message and its exit
 * status. */
static bool daemonize(int *ready)
{
    int ends[2];
    pid_t child = pipe2(ends, O_CLOEXEC) == 0 ? fork() : -1;
    if (child < 0)
        return log_fatal("cannot daemonize: %s", strerror(errno));
    close(ends[child > 0]);
    if (child > 0)
        _exit(read(ends[0], &(char){0}, 1) == 1 ? EXIT_SUCCESS : EXIT_FAILURE);
    setsid();
    *ready = ends[1];
    return true;
}

/* Redirects the standard streams to /dev/null, and lets the parent in daemonize() exit. */
static void release_parent(int ready)
{
    int null = open("/dev/null", O_RDWR);
    for (int standard = 0; null >= 0 && standard <= STDERR_FILENO; standard++)
        dup2(null, standard);
    if (null > STDERR_FILENO)
        close(null);
    if (write(ready, "", 1) != 1)
        log_write(LOG_VERBOSE, "The process that started this one has not waited");
    close(ready);
}

static bool write_pidfile(const char *path)
{
    FILE *file = fopen(path, "we");
    bool written = file && fprintf(file, "%d\n", getpid()) > 0;
    if (file && fclose(file) == 0 && written)
        return true;
    log_write(LOG_WARNING, "Cannot write pidfile %s: %s", path, strerror(errno));
    struct stat status;
    if (file && lstat(path, &status) == 0 && S_ISREG(status.st_mode))
        unlink(path);
    return false;
}

static void announce_memory(const struct engine_settings *settings)
{
    if (!settings->fits_machine)
        return;
    if (settings->spills)
        log_write(
            LOG_NOTICE,
            "Memory: %zu MiB. Spilling starts near %zu MiB of data, and writes are refused at "
            "%zu MiB",
            settings->machine_memory >> 20, settings->memory_target >> 20,
            settings->maxmemory >> 20);
    else
        log_write(LOG_NOTICE, "Memory: %zu MiB. Writes are refused at %zu MiB of data",
                  settings->machine_memory >> 20, settings->maxmemory >> 20);
}

static void announce_eviction(const struct config *config, enum cold_eviction evicts)
{
    if (evicts)
        log_write(LOG_NOTICE,
                  "maxmemory-policy: near maxmemory, strings of 60 bytes or more%s are evicted, "
                  "the longest unused first. Lists, hashes, sets, sorted sets, streams and shorter "
                  "strings never are",
                  evicts == COLD_EVICTS_EXPIRING ? " that have an expiry time" : "");
    else if (config->maxmemory_policy != CONFIG_NO_EVICTION)
        log_write(LOG_NOTICE,
                  "maxmemory-policy has no effect without a maxmemory, so nothing is evicted");
}

static void announce(const struct server *server, const struct config_loader *loader)
{
    const struct config *config = &server->config;
    const struct buffer *ignored = &loader->ignored;
    if (ignored->length > 0)
        log_write(LOG_NOTICE, FOREIGN_IGNORED_NOTE "%.*s", (int)ignored->length, ignored->data);
    announce_eviction(config, server->engine.settings.evicts);
    if (config->supervised == CONFIG_SUPERVISED_UPSTART)
        log_write(LOG_NOTICE, "supervised upstart has no effect");
    if (config->supervised == CONFIG_SUPERVISED_SYSTEMD && !server->tells_systemd)
        log_write(LOG_NOTICE, "supervised systemd has no effect: NOTIFY_SOCKET is not set");
    if (config->protected_mode == CONFIG_SERVES_ALL && !engine_asks_for_login(&server->engine))
        log_write(LOG_WARNING,
                  "Warning: protected-mode is off and there is no password, so whoever "
                  "can reach this server can read and delete its data");
    if (config->protected_mode == CONFIG_SERVES_PRIVATE && !engine_asks_for_login(&server->engine))
        log_write(LOG_NOTICE, "There is no password, so only loopback and private addresses are "
                              "served. A proxy at such an address lets all its clients in");
    announce_memory(&server->engine.settings);
    if (!config_keeps_aof(config))
        log_write(LOG_WARNING, "The AOF is off, so a crash would lose %s",
                  *config->save ? "every write since the last snapshot"
                                : "every write, as would a restart: there are no save points");
    if (*config->unixsocket)
        log_write(LOG_NOTICE, "Listening on %s", config->unixsocket);
    if (config->port)
        log_write(LOG_NOTICE, "Listening on %s, port %" PRId64, config->bind, config->port);
    if (config->tls_port)
        log_write(LOG_NOTICE, "Listening on %s, port %" PRId64 " with TLS", config->bind,
                  config->tls_port);
    if ((config->port || config->tls_port) &&
        config_origin_of(config, "bind") == CONFIG_NOT_GIVEN &&
        (engine_asks_for_login(&server->engine) || config->protected_mode != CONFIG_SERVES_LOCAL))
        log_write(LOG_WARNING, "Only this machine can connect, since there is no bind setting. To "
                               "listen on all addresses, as Redis would, set bind * -::*");
    log_write(LOG_NOTICE, "Ready to accept connections (listpackd " VERSION_LISTPACKD ")");
}

static bool start(struct server *server, struct config_loader *loader, int argc, char **argv)
{
    char path[PATH_MAX] = "";
    if (!config_load_arguments(loader, argc - 1, argv + 1))
        return log_fatal("%s", loader->error.data);
    config_hide_passwords(argc - 1, argv + 1);
    heap_setup(!server->config.disable_thp, machine_memory());
    if (loader->file && !realpath(loader->file, path))
        snprintf(path, sizeof path, "%s", loader->file);
    server->config_path = mem_copy(path, strlen(path));

    const struct config *config = &server->config;
    if (config->syslog_enabled)
        system_log_open(config->syslog_ident, (int)config->syslog_facility);
    server->tells_systemd = (config->supervised == CONFIG_SUPERVISED_SYSTEMD ||
                             config->supervised == CONFIG_SUPERVISED_AUTO) &&
                            systemd_is_listening();
    /* Do not fork under systemd, which watches this process. */
    bool detaches = config->daemonize && !server->tells_systemd;
    int ready = -1;
    if (!enter_directory(&server->config) || (detaches && !daemonize(&ready)) ||
        !server_start(server))
        return false;
    if (*server->config.pidfile && !write_pidfile(server->config.pidfile))
        server->config.pidfile[0] = '\0';
    announce(server, loader);
    if (server->tells_systemd)
        systemd_notify("READY=1\nSTATUS=Ready to accept connections");
    if (ready >= 0)
        release_parent(ready);
    return true;
}

/* Opens /dev/null on any of descriptors 0 to 2 that is closed. Otherwise a data file could get one
 * of those numbers, and the server's messages would be written into it. */
static void fill_standard_files(void)
{
    for (int standard = 0; standard <= STDERR_FILENO; standard++)
        if (fcntl(standard, F_GETFD) < 0 && open("/dev/null", O_WRONLY) < 0)
            return;
}

/* Exits without freeing anything. */
_Noreturn static void leave(int status)
{
    fflush(NULL);
    _exit(status);
}

int main(int argc, char **argv)
{
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN); /* Report a file size limit as a write error, instead of dying. */
    signal(SIGHUP, SIG_IGN);
    /* Start again without the server's arguments, or the health check would find this process in
     * the process list and take it for a server. */
    int tool = config_find_tool(argc, argv);
    if (tool > 0) {
        execvp(argv[0], argv + tool);
        log_fatal("cannot run %s: %s", argv[0], strerror(errno));
        return EXIT_FAILURE;
    }
    if (has_flag(argc, argv, "--help", "-h")) {
        config_print_help(stdout);
        return EXIT_SUCCESS;
    }
    if (has_flag(argc, argv, "--version", "-v")) {
        print_version(argv[0]);
        return EXIT_SUCCESS;
    }
    if (argc > 1 && strcmp(argv[1], "--healthcheck") == 0)
        return healthcheck(argc - 2, argv + 2) ? EXIT_SUCCESS : EXIT_FAILURE;
    if (argc > 1 && strcmp(argv[1], "--preflight") == 0)
        return (int)preflight(argc - 2, argv + 2, server_add_commands);
    if (argc > 1 && strcmp(argv[1], "--queues") == 0)
        return (int)show_queues(argc - 2, argv + 2);

    fill_standard_files();
    if (argc > 1 && strcmp(argv[1], "--check") == 0)
        leave(check_files(argc - 2, argv + 2, server_add_commands) ? EXIT_SUCCESS : EXIT_FAILURE);
    if (argc > 1 && strcmp(argv[1], "--export") == 0)
        leave(export_snapshot(argc - 2, argv + 2, server_add_commands) ? EXIT_SUCCESS
                                                                       : EXIT_FAILURE);

    signals_exit_at_once();
    struct server *server = mem_alloc_zeroed(sizeof *server);
    config_init(&server->config);
    struct config_loader loader = {.config = &server->config};
    if (!start(server, &loader, argc, argv)) {
        if (!signals_stop_is_pending() && !server->engine.stopped)
            leave(EXIT_FAILURE);
        log_write(LOG_NOTICE, "Shutting down before the data is loaded, so nothing is saved");
        leave(EXIT_SUCCESS);
    }
    config_loader_free(&loader);
    server_run(server);

    if (*server->config.pidfile)
        unlink(server->config.pidfile);
    if (mem_used() >= FREE_AT_EXIT_BELOW)
        leave(EXIT_SUCCESS);
    server_free(server);
    mem_free(server);
    return EXIT_SUCCESS;
}
