#include "server/system/systemd.h"

#include "server/system/log.h"

#include <errno.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

static const char *socket_path(void)
{
    const char *path = getenv("NOTIFY_SOCKET");
    return path ? path : "";
}

bool systemd_is_listening(void)
{
    return *socket_path();
}

/* Sends `state` to the Unix socket at `path`. Returns 0 or an errno value. */
static int send_state(const char *path, const char *state)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t length = strlen(path);
    if (length >= sizeof address.sun_path)
        return ENAMETOOLONG;
    memcpy(address.sun_path, path, length + 1);
    if (*path == '@') /* A socket in the abstract namespace. */
        address.sun_path[0] = '\0';
    int sender = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (sender < 0)
        return errno;
    ssize_t sent = sendto(sender, state, strlen(state), 0, (const struct sockaddr *)&address,
                          (socklen_t)(offsetof(struct sockaddr_un, sun_path) + length));
    int error = sent < 0 ? errno : 0;
    close(sender);
    return error;
}

void systemd_notify(const char *state)
{
    int error = send_state(socket_path(), state);
    if (error)
        log_write(LOG_WARNING, "Cannot notify systemd: %s", strerror(error));
}
